"""A clock for applications that must stand still while a sensor is out."""

from collections.abc import Sequence

import numpy as np

from bisn_core.errors import BisnError
from bisn_core.poses import LinkStatus, Poses


class Dropouts:
    """Bridges gaps of up to `longest_s`, such as a lost packet, and pauses for longer ones."""

    def __init__(self, longest_s: float) -> None:
        self._longest_ns = round(longest_s * 1e9)
        self._links: Sequence[str] = ()
        self._fresh_ns: int | None = None  # when all links were last measured
        self.missing: list[str] = []  # during a pause, the links that caused it

    def fresh(self, poses: Poses, links: Sequence[str]) -> list[list[bool]]:
        """For each row, which of `links` are measured."""
        if absent := [link for link in links if link not in poses.links]:
            raise BisnError(f"`pose` has no link '{absent[0]}'; is the tracker running on the same rig?")
        self._links, columns = links, [poses.links.index(link) for link in links]
        numbers = np.concatenate([poses.gravity[:, columns], poses.world_from_link[:, columns]], 2)
        return ((poses.status[:, columns] == LinkStatus.MEASURED.value) & np.isfinite(numbers).all(2)).tolist()

    def step(self, time_ns: int, fresh: Sequence[bool]) -> float | None:
        """Seconds that pass with this row: None if it is to be skipped, and 0 at the start and after a pause."""
        gap_ns = None if self._fresh_ns is None else time_ns - self._fresh_ns
        bridged = gap_ns is not None and 0 <= gap_ns <= self._longest_ns
        if not all(fresh):
            if not bridged:
                self.missing = [link for link, is_fresh in zip(self._links, fresh, strict=True) if not is_fresh]
            return None
        self._fresh_ns, self.missing = time_ns, []
        if gap_ns == 0:
            return None
        return gap_ns / 1e9 if gap_ns and bridged else 0.0
