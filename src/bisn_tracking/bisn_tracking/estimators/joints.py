"""The heading of a link with a gyroscope against its neighbour's, without a magnetometer.

A Kalman filter for each pair of links holds the angle between their drifting frames, its rate, and where their joint
is from each sensor. Once a span it takes three kinds of evidence: both links must see the same level acceleration at
the joint; a hinge's axis is the same in both; and a person's joints are, on the whole, not twisted.
"""

from dataclasses import dataclass

import numpy as np

from bisn_core.arrays import Flags, Floats
from bisn_tracking.estimators.rotations import Complexes, agreement, wrapped
from bisn_tracking.estimators.stream import STEPS_PER_SPAN, Ramp

_ANGLE, _DRIFT, _ARMS = 0, 1, slice(2, 8)
_DEG = np.pi / 180
_FIRST_ANGLE, _LOST_ANGLE, _ANY_ANGLE = 3 * _DEG, 20 * _DEG, 90 * _DEG
_FIRST_DRIFT, _SETTLED_DRIFT = 0.5 * _DEG, 0.05 * _DEG  # a second; before and after the bias is known
_WALK = np.array([0.05 * _DEG, 0.003 * _DEG, *[0.001] * 6]) ** 2  # variance a second
_WALK_IN_MOTION = np.array([0.15 * _DEG, 0.005 * _DEG]) ** 2  # more, for each (rad/s)² of the faster link
_FORCE_NOISE = 0.1  # m/s² over a step: errors of tilt, and the accelerometers' own
_TISSUE = 4.0  # what the fit leaves of the forces repeats with each stride, so it counts this many times over


@dataclass(frozen=True)
class Pair:
    link: int
    tie: int  # the link that it is held to, or -1 for the world
    weights: Floats  # (3, 3): which axes a neutral joint keeps together
    axis: Floats  # (3,) of the hinge, or zero
    axis_error: float  # radians over a span; infinite where a kind of evidence does not apply
    twist_error: float
    arms_m: Floats | None  # (2, 3): from the tie's sensor and the link's to their joint, if they share one
    arm_errors_m: tuple[float, float]
    knows_forward: bool


@dataclass(eq=False)
class Span:
    """What a review needs of every link, with the world as the last."""

    clock_s: Floats  # (rows,)
    axes: Complexes  # (rows, links, 3)
    force: Floats  # (rows, links, 3)
    rate: Floats  # (rows, links, 3)
    unbroken: Flags  # (links,)
    resting: Flags  # (links,)


class JointHeadings:
    def __init__(self, pairs: list[Pair]) -> None:
        self.links, self._ties = np.array([p.link for p in pairs], int), np.array([p.tie for p in pairs], int)
        self._weights, self._axes = np.array([p.weights for p in pairs]), np.array([p.axis for p in pairs])
        self._axis_variance = np.array([p.axis_error for p in pairs]) ** 2
        self._twist_variance = np.array([p.twist_error for p in pairs]) ** 2
        self._has_neutral = np.isfinite(self._axis_variance) | np.isfinite(self._twist_variance)
        self._shares_joint = np.array([p.arms_m is not None for p in pairs], bool)
        self._first_variance = np.array([_FIRST_ANGLE if p.knows_forward else _ANY_ANGLE for p in pairs]) ** 2
        self._state, self._covariance = np.zeros((len(pairs), 8)), np.zeros((len(pairs), 8, 8))
        for i, pair in enumerate(pairs):
            self._state[i, _ARMS] = 0 if pair.arms_m is None else pair.arms_m.ravel()
            self._covariance[i] = np.diag([_FIRST_ANGLE, _FIRST_DRIFT, *np.repeat(pair.arm_errors_m, 3)]) ** 2
        self._ramp = Ramp(len(pairs))
        self._started: set[int] = {-1}
        self._recentre = False
        self._wanted: Complexes | None = None

    def recentre(self, wanted: Complexes | None = None) -> None:
        """At the next row, every joint is untwisted; or the links have the `wanted` (links, 3) level axes."""
        self._recentre, self._wanted = True, wanted

    def settle(self, links: Flags) -> None:
        """The gyroscopes of these links have lost their bias, so their drift is another, and small."""
        self._forget((links[self.links] & links[self._ties]), _DRIFT, _SETTLED_DRIFT**2, 0.0)

    def update(self, clock_s: Floats, axes: Complexes, restarted: Flags) -> Floats:
        """(rows, pairs): the heading to add to each link's, over that which is added to its tie's."""
        angles = self._ramp.at(clock_s)
        rows = np.flatnonzero(restarted.any(1)).tolist()
        for row in sorted({0, *rows}) if self._recentre else rows:
            neutral = np.angle(agreement(axes[row, self._ties], axes[row, self.links], self._weights))
            new = [link for link in np.flatnonzero(restarted[row]).tolist() if link not in self._started]
            self._started.update(new)
            first = np.isin(self.links, new) | np.isin(self._ties, new) | self._recentre
            if self._recentre and self._wanted is not None:
                headings = np.angle((self._wanted * axes[row].conj()).sum(-1))
                neutral = headings[self.links] - headings[self._ties]
            self._recentre = False
            # If both links were away, they have probably turned together.
            own, other = restarted[row, self.links], restarted[row, self._ties]
            twisted = np.abs(wrapped(neutral - angles[row])) > 60 * _DEG
            seeded = first | (self._has_neutral & ((own != other) | (own & twisted)))
            self._forget(own | other, _ANGLE, _LOST_ANGLE**2)
            self._forget(first, _ANGLE, self._first_variance[first])
            self._state[seeded, _ANGLE] = angles[row:, seeded] = neutral[seeded]
            self._ramp.set(seeded, neutral[seeded])
        return angles

    def _forget(self, pairs: Flags, entry: int, variance: Floats | float, value: float | None = None) -> None:
        self._covariance[pairs, entry], self._covariance[pairs, :, entry] = 0, 0
        self._covariance[pairs, entry, entry] = variance
        if value is not None:
            self._state[pairs, entry] = value

    def review(self, span: Span, span_s: float) -> None:
        links, ties, state = self.links, self._ties, self._state
        activity = np.nan_to_num((span.rate**2).sum(-1).mean(0))
        resting = span.resting[links] & span.resting[ties]
        if (settled := resting & (self._covariance[:, _DRIFT, _DRIFT] > 0)).any():
            self._forget(settled, _DRIFT, (_SETTLED_DRIFT / 3) ** 2, 0.0)

        # The evidence is for the span's middle.
        self._predict(span_s / 2, np.maximum(activity[links], activity[ties]))
        usable = span.unbroken[links] & span.unbroken[ties]
        information, pull = np.zeros_like(self._covariance), np.zeros_like(state)
        if (joined := usable & self._shares_joint).any():
            information[joined], pull[joined] = self._from_forces(span, joined)
        sparse = span.axes[:: len(span.axes) // STEPS_PER_SPAN]
        above, below = sparse[:, ties], sparse[:, links]
        hinge = ((above * self._axes).sum(-1) * (below * self._axes).sum(-1).conj()).mean(0)
        level = np.abs(hinge) ** 2  # 0 for an upright axis, which says nothing
        self._add(information, pull, hinge, usable * (level > 0.05) * level / self._axis_variance, 2.0)
        twist = agreement(above, below, self._weights).mean(0)
        straightness = (np.abs(twist) / (np.trace(self._weights, axis1=1, axis2=2) * 2 / 3)) ** 4
        self._add(information, pull, twist, (usable & ~resting) * straightness / self._twist_variance, 1.0)

        covariance = np.linalg.solve(np.eye(8) + self._covariance @ information, self._covariance)
        self._covariance = (covariance + covariance.swapaxes(1, 2)) / 2
        state += (self._covariance @ pull[..., None])[..., 0]
        self._predict(span_s / 2, np.maximum(activity[links], activity[ties]))
        self._ramp.steer(state[:, _ANGLE], state[:, _DRIFT], float(span.clock_s[-1]), span_s)

    def _predict(self, seconds: float, activity: Floats) -> None:
        transition = np.eye(8)
        transition[_ANGLE, _DRIFT] = seconds
        self._state[:, _ANGLE] += seconds * self._state[:, _DRIFT]
        growth = np.tile(_WALK, (len(activity), 1))
        growth[:, :2] += _WALK_IN_MOTION * activity[:, None]
        self._covariance = transition @ self._covariance @ transition.T + seconds * growth[..., None] * np.eye(8)

    def _add(self, information: Floats, pull: Floats, evidence: Complexes, weight: Floats, sigmas: float) -> None:
        """Evidence of the angle itself. It counts for less when it is `sigmas` of its error off: a pose, not drift."""
        surprise = wrapped(np.angle(evidence) - self._state[:, _ANGLE])
        odd = np.maximum(surprise**2 - 4 * self._covariance[:, _ANGLE, _ANGLE], 0)
        weight = weight / np.sqrt(1 + weight * odd / sigmas**2)
        information[:, _ANGLE, _ANGLE] += weight
        pull[:, _ANGLE] += weight * surprise

    def _from_forces(self, span: Span, pairs: Flags) -> tuple[Floats, Floats]:
        """The joint's level acceleration over each step, from either side, is linear in that side's arm."""
        edges = slice(None, None, len(span.clock_s) // STEPS_PER_SPAN)
        force = np.einsum("rli,rli->rl", span.axes, span.force)
        gained = np.cumsum((force[1:] + force[:-1]) * (np.diff(span.clock_s)[:, None] / 2), 0)
        velocity = np.concatenate([np.zeros_like(gained[:1]), gained])[edges]
        swing = np.cross(span.axes[edges], span.rate[edges])  # @ arm is the velocity of the joint about the sensor
        terms = np.diff(np.concatenate([velocity[..., None], swing], -1), axis=0)
        terms /= np.diff(span.clock_s[edges])[:, None, None]
        terms = (terms - terms.mean(0)).swapaxes(0, 1)  # an error of tilt adds a constant
        above, below = terms[self._ties[pairs]], terms[self.links[pairs]]

        state = self._state[pairs]
        outer = above[..., 0] + (above[..., 1:] * state[:, None, 2:5]).sum(-1)
        inner = below[..., 0] + (below[..., 1:] * state[:, None, 5:8]).sum(-1)
        match = (outer * inner.conj()).mean(1)
        unknown = (self._covariance[pairs, _ANGLE, _ANGLE] > (45 * _DEG) ** 2) & (np.abs(match) > 0.5)
        self._state[pairs, _ANGLE] = angle = np.where(unknown, np.angle(match), state[:, _ANGLE])
        heading = np.exp(1j * angle)[:, None]
        inner *= heading
        slopes = np.zeros((*outer.shape, 8), complex)
        slopes[..., _ANGLE] = 1j * inner
        slopes[..., 2:5], slopes[..., 5:8] = -above[..., 1:], heading[..., None] * below[..., 1:]
        residual = outer - inner
        variance = _FORCE_NOISE**2 + _TISSUE**2 * (np.abs(residual) ** 2).mean(1) / 2
        weighted = slopes.conj().swapaxes(1, 2) / variance[:, None, None]
        return (weighted @ slopes).real, (weighted @ residual[..., None]).real[..., 0]
