"""A stream's rate, from stamps that may jitter, come in bursts, stick, jump back or leave gaps."""

from dataclasses import dataclass

import numpy as np

from bisn_core.arrays import Floats, Ints

TOLERANCE = 0.02  # rates that differ by less are the same, as sensors' clocks are not exact


@dataclass(frozen=True)
class Pace:
    usual_hz: float  # of the steps near the median, which lost samples do not change
    mean_hz: float  # of all steps but rare gaps, which bursts and coarse stamps do not change
    is_regular: bool
    reach_ns: float  # a longer step is a gap
    steps: int

    @property
    def rate_hz(self) -> float:
        return self.usual_hz if self.is_regular else self.mean_hz

    def matches(self, rate_hz: float) -> bool:
        tolerance = TOLERANCE + min(0.1, 0.5 / self.steps)
        return any(abs(own / rate_hz - 1) <= tolerance for own in (self.usual_hz, self.mean_hz))


def measure_pace(time_ns: Ints | Floats) -> Pace | None:
    """None if time never moves on."""
    steps = np.diff(time_ns).astype(float)
    forward = np.sort(steps[steps > 0])
    if not len(forward):
        return None
    median, long = (forward[int(share * (len(forward) - 1))] for share in (0.5, 0.98))
    usual = forward[(forward >= 0.5 * median) & (forward <= 1.5 * median)]
    kept = steps[(steps >= 0) & (steps <= 3 * long)]
    is_regular = bool(len(usual) >= 0.6 * len(kept) and usual.sum() >= 0.5 * kept.sum())
    reach_ns = 1.75 * usual.mean() if is_regular else max(2.5 * kept.mean(), 1.5 * long)
    return Pace(float(1e9 / usual.mean()), float(1e9 / kept.mean()), is_regular, float(reach_ns), len(forward))


def nominal_rate(rate_hz: float) -> float:
    """The rate that a device was probably set to: 49.85 gives 50, and 58.82 gives 58.82."""
    for step in (5, 1, 0.5):
        rounded = step * round(rate_hz / step)
        if abs(rounded / rate_hz - 1) < (0.01 if step == 5 else 0.002):
            return float(rounded)
    return float(f"{rate_hz:.4g}")
