"""A link's accelerometer array as a stream: it goes on with the sensors that work."""

import numpy as np

from bisn_core.arrays import Flags, Floats
from bisn_core.health import Level
from bisn_tracking.estimators.culprit import FEWEST_SENSORS, blame, find_culprit
from bisn_tracking.estimators.faults import Faults
from bisn_tracking.estimators.layout import Fit, Layout
from bisn_tracking.estimators.stream import Backlog

_WILD = 60.0  # a squared residual of this many variances is no noise
_FIRST_WILD = 25 * _WILD  # until the noise has been measured
_WORST_NOISE = 5.0**2  # times the stated variance
_BANNED_SPANS = 5
_KEPT_FITS = 256


class AccelArray:
    def __init__(self, layout: Layout, points_m: Floats, link: str, sensors: list[str], faults: Faults) -> None:
        self._layout, self._points_m = layout, points_m
        self._link, self._sensors, self._faults = link, sensors, faults
        self._fits: dict[bytes, Fit] = {}
        self._bans = np.zeros(len(sensors), int)
        self.trusted = np.ones(len(sensors), bool)
        self.noise_factor = 1.0  # the variance that the residuals show, over the one that the rig states
        self.wild = _FIRST_WILD
        self._backlog = Backlog()

    def update(self, readings: Floats, clipped: Flags) -> tuple[Floats, Floats]:
        """From (rows, sensors, 3): the force at each point and then α, (rows, points + 1, 3), and their variances."""
        usable = np.isfinite(readings[..., 0]) & ~clipped
        self._backlog.add(readings, usable)
        used = usable & self.trusted
        if np.count_nonzero(used) == used.size:
            return self._solve(readings, used[0])
        found = np.empty((len(readings), len(self._points_m) + 1, 3))
        variance = np.empty(found.shape[:2])
        readings = np.where(used[..., None], readings, 0)
        for pattern in {row.tobytes(): row for row in used}.values():
            rows = (used == pattern).all(1)
            found[rows], variance[rows] = self._solve(readings[rows], pattern)
        return found, variance

    def _solve(self, readings: Floats, used: Flags, *, screened: bool = False) -> tuple[Floats, Floats]:
        fit, rows = self.fit(used), len(readings)
        found = (readings.reshape(rows, -1) @ fit.weights).reshape(rows, -1, 3)
        variance = (self.noise_factor * fit.variance)[None].repeat(rows, 0)
        residual, wild = (fit.residual @ readings).ravel(), self.wild
        if screened or residual @ residual < wild or fit.redundancy.sum() < 1.5:
            return found, variance
        # A sensor that is far off is left out at once, without waiting for the review to name it.
        total, shares = blame(fit, readings)
        second, worst = np.sort(shares)[:, -2:].T
        culprits = np.where((worst > wild) & (worst > 0.9 * total) & (second < 0.95 * worst), shares.argmax(1), -1)
        for sensor in set(culprits.tolist()) - {-1}:
            others = used & (np.arange(len(used)) != sensor)
            chosen = culprits == sensor
            found[chosen], variance[chosen] = self._solve(readings[chosen], others, screened=True)
        return found, variance

    def fit(self, used: Flags) -> Fit:
        if (key := used.tobytes()) not in self._fits:
            if len(self._fits) >= _KEPT_FITS:
                self._fits.clear()
            self._fits[key] = self._layout.fit(self._points_m, used)
        return self._fits[key]

    def review(self) -> None:
        """Name a sensor that disagrees, and measure the noise of the others."""
        readings, usable = self._backlog.take()
        present = usable.mean(0) > 0.7
        readings = np.where(present[:, None], readings, 0)[usable[:, present].all(1)]
        self._bans = np.maximum(self._bans - 1, 0)
        # A gross disagreement that cannot be measured again, as when sensors clip, must not keep the link stale.
        self.noise_factor = min(self.noise_factor, _WORST_NOISE)
        if len(readings) >= 5:
            self._judge(readings, present)
        self.trusted = self._bans == 0

    def _judge(self, readings: Floats, present: Flags) -> None:
        suspects = present.copy()
        while suspects.sum() >= FEWEST_SENSORS:
            if (sensor := find_culprit(self._layout, self.fit(suspects), readings, suspects)) is None:
                break
            self._bans[sensor], suspects[sensor] = _BANNED_SPANS, False
            message = f"the accelerometer disagrees with the others on {self._link}, and is left out"
            self._faults.note(self._sensors[sensor], "disagrees", Level.WARN, message)
        fit = self.fit(present & (self._bans == 0))
        if (freedom := 3 * fit.redundancy.sum()) > 1:
            self.noise_factor = max(float(blame(fit, readings)[0].mean() / freedom), 0.04)
            self.wild = _WILD * max(self.noise_factor, 1)
            if self.noise_factor > _WORST_NOISE:
                message = (
                    f"the accelerometers disagree by {self.noise_factor**0.5:.0f} times their stated noise: "
                    "check their positions and mounts, or calibrate them"
                )
                self._faults.note(self._link, "array disagrees", Level.WARN, message)
