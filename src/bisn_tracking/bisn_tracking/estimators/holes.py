"""What a hole in a gyroscope's samples costs: how far the link may have turned unseen, and until when that shows."""

from dataclasses import dataclass

import numpy as np

from bisn_core import quaternions
from bisn_core.arrays import Flags, Floats
from bisn_core.units import G
from bisn_tracking.estimators.rotations import lengths
from bisn_tracking.estimators.stamps import GAP_PERIODS
from bisn_tracking.estimators.stream import Hold

LONGEST_BRIDGE_S = 0.25  # over a longer hole, the turn is not even guessed

_DEG = np.pi / 180
_BRIDGE_ERROR = 3.0  # radians for each rad/s, over a hole of one second; measured on a real walk, for holes to 0.1 s
_LONGEST_CLIP_S = 0.015  # a gyroscope that saturates for longer has lost a turn
_QUIET_RATE, _QUIET_FORCE = 0.2, 0.5  # rad/s, and m/s² off gravity's size
_QUIET_ERROR, _FIRST_ERROR, _LOST_ERROR = 1 * _DEG, 10 * _DEG, 65 * _DEG  # of a tilt from one sample
_SETTLING_S = 0.3  # averaging for this long halves an error
_WORTH_MENDING, _STALE_ERROR = 5 * _DEG, 15 * _DEG  # so a link that returns in motion is stale for a second


@dataclass(eq=False)
class Steps:
    """For (rows, links). Only `broken` means anything at rows that are not good."""

    previous_rate: Floats
    step_s: Floats  # since the last good row; 0 where that is too long ago
    broken: Flags  # it is too long ago
    doubt: Floats  # radians that this step may be off
    memory_s: Floats  # where the tilt is to be averaged anew: the weight of the old one. Otherwise NaN
    error: Floats  # radians of tilt error that earlier holes have left
    settled: Flags  # that error is small enough to publish
    restarted: Flags  # the first settled row after the heading was lost


class Holes:
    def __init__(self, count: int) -> None:
        self._samples = Hold(np.tile([0, 0, 0, 0, -np.inf], (count, 1)))  # rate, whether quiet, time
        self._unclipped_s = Hold(np.full(count, -np.inf))
        self._events = Hold(np.zeros((count, 2)))  # the newest loss of tilt: its size and time
        self._lost_s, self._announced_s = Hold(np.full(count, -np.inf)), Hold(np.full(count, -np.inf))
        self._started = np.zeros(count, bool)

    def update(
        self, clock_s: Floats, rate: Floats, force: Floats, clipped: Flags, good: Flags, period_s: float
    ) -> Steps:
        """`force` is its size, and all but `rate` are (rows, links)."""
        speed = lengths(rate)
        quiet = (speed < _QUIET_RATE) & (np.abs(force - G) < _QUIET_FORCE)
        before = self._samples(np.concatenate([rate, quiet[..., None], clock_s[..., None]], -1), good)[:-1]
        previous, step_s = before[..., :3], clock_s - before[..., 4]
        unclipped_s = self._unclipped_s(clock_s, good & ~clipped)[:-1]
        broken = step_s > max(LONGEST_BRIDGE_S, GAP_PERIODS * period_s)
        step_s[broken] = 0
        lost = good & (broken | (~clipped & (before[..., 4] > unclipped_s + _LONGEST_CLIP_S)))
        bridged = good & (step_s > GAP_PERIODS * period_s)

        doubt, memory_s = np.zeros(good.shape), np.full(good.shape, np.nan)
        if lost.any() or bridged.any():
            swing = lengths(rate - previous) + speed
            doubt[bridged] = np.minimum(_BRIDGE_ERROR * swing * step_s * np.minimum(step_s, 0.1), _LOST_ERROR)[bridged]
            first = good & (good.cumsum(0) == 1) & ~self._started
            self._started |= good.any(0)
            doubt[lost] = np.where(quiet & (before[..., 3] > 0), _QUIET_ERROR, _LOST_ERROR)[lost]
            doubt[first] = _FIRST_ERROR
            mended = doubt > _WORTH_MENDING
            memory_s[mended] = np.minimum(0.02 / doubt[mended] ** 2, 2.0)
            memory_s[lost] = 0
        size, since_s = np.moveaxis(self._events(np.stack([doubt, clock_s], -1), np.isfinite(memory_s))[1:], -1, 0)
        error = size * _SETTLING_S / (_SETTLING_S + clock_s - since_s)
        settled = good & (error < _STALE_ERROR)
        lost_s = self._lost_s(clock_s, lost)[1:]
        restarted = settled & (lost_s != self._announced_s(lost_s, settled)[:-1])
        return Steps(previous, step_s, broken, doubt * ~lost, memory_s, error, settled, restarted)

    def forget(self, links: Flags) -> None:
        """As if these links had been away."""
        self._samples.last[links, 4] = -np.inf

    def turn(self, new_from_old: Floats) -> None:
        self._samples.last[:, :3] = quaternions.rotate(new_from_old, self._samples.last[:, :3])
