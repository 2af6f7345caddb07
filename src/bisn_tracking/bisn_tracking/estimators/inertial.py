"""Tilt from an accelerometer and a gyroscope, by VQF (Laidig and Seel), made safe against holes and uneven stamps."""

from typing import Any

import numpy as np
from vqf import VQF

from bisn_core import quaternions
from bisn_core.arrays import Flags, Floats
from bisn_core.health import Level
from bisn_core.rig import Rig
from bisn_core.units import G
from bisn_tracking.choice import INERTIAL_ERROR, Choice
from bisn_tracking.estimators.faults import Faults
from bisn_tracking.estimators.rotations import applied, lengths, matrices, product, tilted
from bisn_tracking.estimators.screening import WEAKEST_FORCE
from bisn_tracking.estimators.stamps import GAP_PERIODS
from bisn_tracking.estimators.stream import Backlog, Hold, Readings, Solution, row_mean

LONGEST_BRIDGE_S = 0.25  # a longer hole in the rates starts the tilt anew
_WORST_BRIDGE = 0.15  # and so does one over which the turn is in doubt by more radians than this
_LONGEST_COAST_S = 2.0  # on the gyroscope alone
_FILTER_DELAY_S = 0.002  # a real sensor's low-pass filter makes its samples at least this old
_TAU_S = 3.0  # VQF's default
_FIRST_ERROR, _SETTLING_S = np.radians(10), 0.3  # of a tilt that starts in motion
_UNAIDED_ERROR = np.radians(10)


def turns(rate: Floats, previous: Floats, step_s: Floats) -> Floats:
    """Rotation vectors between samples of the instantaneous rate: the trapezoid, and the coning that it misses."""
    return (rate + previous) * (step_s / 2) + quaternions.cross(previous, rate) * (step_s**2 / 6)


def ahead(orientation: Floats, rate: Floats, seconds: float) -> Floats:
    """Orientations a few milliseconds later."""
    step = np.concatenate([np.ones((*rate.shape[:-1], 1)), rate * (seconds / 2)], -1)
    return product(orientation, step / lengths(step)[..., None])


def lead_s(rate_hz: float) -> float:
    """Never more than the half period by which plain integration leads."""
    return min(_FILTER_DELAY_S, 0.5 / rate_hz)


def rest_threshold_deg_s(rate_variance: float) -> float:
    return max(2.0, 5 * float(np.degrees(np.sqrt(rate_variance))))


class Filter(VQF):
    """A VQF that can be copied."""

    def __deepcopy__(self, _: object) -> "Filter":
        twin = Filter(self.coeffs["gyrTs"], **self.params)
        twin.state = self.state
        return twin


def _empty_low_passes(vqf: VQF, *names: str) -> None:
    state: Any = vqf.state
    vqf.state = state | {name: [np.nan] * len(state[name]) for name in names}


class Inertial:
    """One filter for each link with a gyroscope. Its heading starts anywhere, and drifts."""

    def __init__(self, rig: Rig, choices: list[Choice], rate_variance: Floats, faults: Faults) -> None:
        self.links = np.array([link for link, choice in enumerate(choices) if choice.gyros], int)
        self.lead_s = lead_s(rig.rate_hz)
        self._names, self._faults = [choices[link].name for link in self.links], faults
        self._nominal_s = self._period_s = 1 / rig.rate_hz
        self._filters = [
            Filter(self._nominal_s, magDistRejectionEnabled=False, restThGyr=rest_threshold_deg_s(rate_variance[link]))
            for link in self.links
        ]
        count = len(self.links)
        self._unaided = np.array([not choices[link].accels for link in self.links], bool)
        self._force_times = Hold(np.full(count, -np.inf))
        self._start_times = Hold(np.zeros(count))
        self._samples = Hold(np.tile([0, 0, 0, 0, -np.inf], (count, 1)))  # rate, saturated, time
        self._orientations = Hold(np.tile(quaternions.IDENTITY, (count, 1)))
        self._weightless_spans = np.zeros(count, int)
        self._backlog = Backlog()

    def update(self, readings: Readings, solution: Solution) -> None:
        links = self.links
        rate, force, clipped = readings.rate[:, links], readings.force[:, links], readings.rate_clipped[:, links]
        clock_s = readings.clock_s[:, None].repeat(len(links), 1)
        size, has_rate = lengths(force), np.isfinite(rate[..., 0])
        has_force = size > WEAKEST_FORCE
        aided = clock_s - self._force_times(clock_s, has_force)[1:] <= _LONGEST_COAST_S
        good = has_rate & (aided | self._unaided)

        before = self._samples(np.concatenate([rate, clipped[..., None], clock_s[..., None]], -1), good)[:-1]
        step_s = clock_s - before[..., 4]
        broken = step_s > max(LONGEST_BRIDGE_S, GAP_PERIODS * self._period_s, 10 * self._nominal_s)
        step_s[broken] = 0
        if (bridged := step_s > GAP_PERIODS * self._period_s).any():
            broken |= bridged & (lengths(rate - before[..., :3]) * step_s / 2 > _WORST_BRIDGE)
        restart = good & (broken | ((before[..., 3] > 0) & ~clipped))

        even_rate = turns(rate, before[..., :3], step_s[..., None]) / self._nominal_s
        force = np.where(size[..., None] > 0, force, 0)  # VQF skips a zero
        orientation, bias, resting = self._filter(even_rate, force, good, restart)
        rate -= bias * (self._nominal_s / self._period_s)
        orientation = self._orientations(ahead(orientation, rate, self.lead_s), good)[1:]
        self._backlog.add(orientation.copy(), force, good & (size > 0))
        age_s = clock_s - self._start_times(clock_s, restart)[1:]
        variance = INERTIAL_ERROR**2 + (_FIRST_ERROR * _SETTLING_S / (age_s + _SETTLING_S)) ** 2
        variance[clipped | self._unaided] += _UNAIDED_ERROR**2

        if (blind := broken & has_force & ~has_rate).any():  # the gyroscope is gone, and the accelerometer is left
            orientation[blind], variance[blind] = tilted(orientation[blind], force[blind]), _UNAIDED_ERROR**2
        solution.orientation[:, links], solution.tilt_variance[:, links] = orientation, variance
        solution.rate[:, links], solution.resting[:, links], solution.restarted[:, links] = rate, resting, restart
        solution.fresh[:, links] = (good | blind) & (self._weightless_spans < 3)

    def _filter(self, rate: Floats, force: Floats, good: Flags, restart: Flags) -> tuple[Floats, Floats, Flags]:
        rate, force = np.ascontiguousarray(rate.swapaxes(0, 1)), np.ascontiguousarray(force.swapaxes(0, 1))
        orientation, bias = np.ones((*rate.shape[:2], 4)), np.zeros(rate.shape)
        resting = np.zeros(rate.shape[:2], bool)

        def run(i: int, rows: slice | np.ndarray) -> None:
            found = self._filters[i].updateBatch(rate[i, rows], force[i, rows])
            orientation[i, rows], bias[i, rows] = found["quat6D"], found["bias"]
            resting[i, rows] = found["restDetected"]

        for i, plain in enumerate((good & ~restart).min(0).tolist()):
            if plain:
                run(i, slice(None))
                continue
            rows = np.flatnonzero(good[:, i])
            for stretch in np.split(rows, np.flatnonzero(restart[rows, i])):
                if len(stretch):
                    if restart[stretch[0], i]:
                        self._forget_tilt(i)
                    run(i, stretch)
        return orientation.swapaxes(0, 1), bias.swapaxes(0, 1), resting.T

    def _forget_tilt(self, i: int) -> None:
        """The next sample sets the tilt, by the smallest turn. The bias is kept."""
        _empty_low_passes(self._filters[i], "accLpState", "motionBiasEstRLpState", "motionBiasEstBiasLpState")

    def reverse(self) -> None:
        """From here on, time runs backwards and the rates are negated."""
        self.lead_s = -self.lead_s
        for vqf in self._filters:
            vqf.setBiasEstimate(-vqf.getBiasEstimate()[0])
            _empty_low_passes(vqf, "restGyrLpState", "motionBiasEstRLpState", "motionBiasEstBiasLpState")

    def restart(self, links: Flags) -> None:
        """Forget what these links' earlier, faulty readings have taught."""
        for i in np.flatnonzero(links[self.links]):
            self._samples.last[i, 4] = -np.inf
            self._filters[i].setBiasEstimate(np.zeros(3), np.radians(0.5))

    def remount(self, new_from_old: Floats, bias_removed: Flags) -> None:
        """The links' frames have turned by (links, 4), and some gyroscopes now come without their bias."""
        self._samples.last[:, :3] = quaternions.rotate(new_from_old[self.links], self._samples.last[:, :3])
        for vqf, link in zip(self._filters, self.links, strict=True):
            if new_from_old[link, 0] == 1 and not bias_removed[link]:
                continue
            vqf.setBiasEstimate(quaternions.rotate(new_from_old[link], vqf.getBiasEstimate()[0]))
            state = vqf.state
            state["gyrQuat"] = product(np.array(state["gyrQuat"]), quaternions.inverse(new_from_old[link]))
            vqf.state = state
            _empty_low_passes(
                vqf, "restGyrLpState", "restAccLpState", "motionBiasEstRLpState", "motionBiasEstBiasLpState"
            )
            if bias_removed[link]:
                vqf.setBiasEstimate(np.zeros(3), np.radians(0.1))

    def review(self, period_s: float) -> None:
        """Follow the samples' real period, and check that the force averages to gravity's."""
        if not self._backlog:
            return
        if period_s != self._period_s:
            self._period_s = period_s
            for vqf in self._filters:
                vqf.setTauAcc(_TAU_S * self._nominal_s / period_s)
        orientation, force, good = (values[::3] for values in self._backlog.take())
        mean_force = row_mean(np.where(good[..., None], applied(matrices(orientation), force), np.nan))
        self._weightless_spans = np.where(lengths(mean_force) < 0.4 * G, self._weightless_spans + 1, 0)
        for i in np.flatnonzero(self._weightless_spans >= 3):
            message = "the force does not average to gravity: has gravity been removed, or are the units wrong?"
            self._faults.note(self._names[i], "weightless", Level.ERROR, message)
