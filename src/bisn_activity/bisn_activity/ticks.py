"""Readings at any rate, brought to one steady rate, so that thresholds and models hold on every rig."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bisn_core.arrays import Floats, Ints
from bisn_core.recording import Recording

TICK_HZ = 20
_MAX_HOLD_NS = 250_000_000  # after a longer silence, a sample says nothing about the time before it
_MAX_GAP_NS = 5_000_000_000
_MAX_READING = 1e5  # beyond any sensor's range in SI units, and so a corrupt value


@dataclass(frozen=True, eq=False)
class Ticks:
    time_ns: Ints  # (rows,)
    values: Floats  # (rows, sensors, 6): specific force and angular velocity; NaN where a sensor gave nothing
    fresh: bool  # these rows do not continue the earlier ones: the stream began, jumped back, or paused for long


class Ticker:
    """Each tick is the mean of the readings since the tick before, however the stream is cut into blocks."""

    def __init__(self, rate_hz: float = TICK_HZ) -> None:
        self._period_ns = round(1e9 / rate_hz)
        self._time_ns: Ints = np.empty(0, np.int64)  # the samples that later ticks need
        self._values: Floats = np.empty(0)
        self._tick_ns = 0

    def update(self, block: Recording) -> list[Ticks]:
        if not len(block):
            return []
        values = np.where(np.abs(block.values[..., :6]) < _MAX_READING, block.values[..., :6], np.nan)
        steps = np.diff(block.time_ns, prepend=self._time_ns[-1] if len(self._time_ns) else block.time_ns[0] + 1)
        breaks = (steps < 0) | (steps > _MAX_GAP_NS)
        edges = [0, *(np.flatnonzero(breaks[1:]) + 1), len(block)]
        runs = (self._run(block.time_ns[a:b], values[a:b], bool(breaks[a])) for a, b in pairwise(edges))
        return [run for run in runs if len(run.time_ns)]

    def _run(self, time_ns: Ints, values: Floats, fresh: bool) -> Ticks:
        if fresh:
            self._tick_ns = int(time_ns[0]) - self._period_ns
            self._time_ns, self._values = np.array([self._tick_ns]), values[:1]
        time_ns, values = np.concatenate([self._time_ns, time_ns]), np.concatenate([self._values, values])
        edges = np.arange(self._tick_ns, time_ns[-1] + 1, self._period_ns)
        self._tick_ns = int(edges[-1])
        needed = max(0, int(np.searchsorted(time_ns, self._tick_ns, "right")) - 1)
        self._time_ns, self._values = time_ns[needed:], values[needed:]
        # Cut time at every sample and every tick. Each piece belongs to one tick, and to the sample that ends it.
        cuts = np.union1d(edges, time_ns[(time_ns > edges[0]) & (time_ns < edges[-1])])
        samples = np.searchsorted(time_ns, cuts[1:])
        held = time_ns[samples] - cuts[1:] < _MAX_HOLD_NS
        weights = (np.diff(cuts) * held)[:, None, None] * np.isfinite(values[samples])
        firsts = np.searchsorted(cuts, edges[:-1])
        totals = np.add.reduceat(np.nan_to_num(values[samples]) * weights, firsts)
        shares = np.add.reduceat(weights, firsts)
        return Ticks(edges[1:], totals / np.where(shares > 0, shares, np.nan), fresh)


def all_ticks(blocks: Iterable[Recording], sensors: int) -> Floats:
    """A whole recording as (ticks, sensors, 6)."""
    ticker = Ticker()
    return np.concatenate([np.empty((0, sensors, 6)), *(run.values for b in blocks for run in ticker.update(b))])
