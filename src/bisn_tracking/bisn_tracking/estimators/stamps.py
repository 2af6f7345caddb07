"""From stamps that may stick, jump or jitter to a clock that only runs forward."""

import numpy as np

from bisn_core.arrays import Floats, Ints
from bisn_core.health import Level
from bisn_tracking.estimators.faults import Faults
from bisn_tracking.estimators.stream import Backlog

JUMP_BACK_NS = 100_000_000  # a stamp that is less late than this is only out of order
GAP_PERIODS = 2.5
_RATE_TOLERANCE = 0.1


def jumps_back(time_ns: Ints, previous_ns: int | None) -> list[int]:
    """The rows at which time starts anew."""
    rows = (np.flatnonzero(time_ns[1:] < time_ns[:-1] - JUMP_BACK_NS) + 1).tolist() if len(time_ns) > 1 else []
    return [0, *rows] if previous_ns is not None and time_ns[0] < previous_ns - JUMP_BACK_NS else rows


class Clock:
    """Seconds since the first stamp. Where the stamps stand still, it goes on at the samples' usual period."""

    def __init__(self, rate_hz: float, faults: Faults) -> None:
        self.period_s = 1 / rate_hz
        self._rate_hz, self._faults = rate_hz, faults
        self.first_ns: int | None = None
        self._stamp_s, self._clock_s = -self.period_s, -self.period_s
        self.lead_s = 0.0  # of the clock over the stamps, after they stuck
        self._backlog = Backlog()

    def advance(self, time_ns: Ints) -> Floats:
        if self.first_ns is None:
            self.first_ns = int(time_ns[0])
        stamps_s = (time_ns - self.first_ns) / 1e9
        steps_s = stamps_s - self._stamp_s
        if len(steps_s) > 1:
            steps_s[1:] = stamps_s[1:] - stamps_s[:-1]
        self._backlog.add(steps_s)
        if len(steps_s) == 1 or self.lead_s or not 0 < steps_s.min() <= steps_s.max() < GAP_PERIODS * self.period_s:
            return np.array([self._tick(stamp_s) for stamp_s in stamps_s.tolist()])
        self._stamp_s = self._clock_s = float(stamps_s[-1])
        return stamps_s

    def _tick(self, stamp_s: float) -> float:
        step_s = stamp_s - self._stamp_s
        if step_s <= 0:
            message = "stamps are stuck or out of order; the samples are taken to come at their usual rate"
            self._faults.note("time", "stuck stamps", Level.WARN, message)
            clock_s = self._clock_s + self.period_s
        elif stamp_s > self._clock_s:  # the stamps have caught up, or never stuck
            clock_s = stamp_s
        else:
            clock_s = self._clock_s + step_s
        if (gap_s := clock_s - self._clock_s) >= GAP_PERIODS * self.period_s:
            self._faults.note("time", "gap", Level.WARN, f"a gap of {gap_s:.3g} s in the samples")
        self._stamp_s, self._clock_s, self.lead_s = stamp_s, clock_s, clock_s - stamp_s
        return clock_s

    def review(self) -> None:
        """Learn the period, which need not be the rig's."""
        (steps_s,) = self._backlog.take()
        usual_s = np.sort(steps_s)[:-1]  # all but a gap
        typical_s, mean_s = float(usual_s[len(usual_s) // 2]), float(usual_s.mean())
        if usual_s[0] <= 0 or abs(typical_s / mean_s - 1) > _RATE_TOLERANCE:
            return
        differs = abs(mean_s * self._rate_hz - 1) > _RATE_TOLERANCE
        self.period_s = mean_s if differs else 1 / self._rate_hz
        if differs:
            message = f"the samples come at {1 / mean_s:.3g} Hz and the rig says {self._rate_hz:g}; the stamps are used"
            self._faults.note("time", "rate", Level.WARN, message)
