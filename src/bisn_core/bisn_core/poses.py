"""What the tracker knows of a body over a block of samples."""

from dataclasses import dataclass
from enum import IntEnum

from bisn_core.arrays import Floats, Ints


class LinkStatus(IntEnum):
    MEASURED = 0  # from the link's own sensors, at this time
    FOLLOWS = 1  # the link has no sensor and follows its parent
    STALE = 2  # its sensors gave nothing usable; the last estimate is held


@dataclass(frozen=True, eq=False)
class Poses:
    links: tuple[str, ...]
    time_ns: Ints  # (rows,)
    world_from_link: Floats  # (rows, links, 4) wxyz
    position_m: Floats  # (rows, links, 3): each link's origin in the world
    gravity: Floats  # (rows, links, 3) in the link's frame, m/s²
    status: Ints  # (rows, links) of LinkStatus

    def __len__(self) -> int:
        return len(self.time_ns)

    @property
    def time_s(self) -> Floats:
        return self.time_ns / 1e9
