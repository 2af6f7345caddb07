"""The heading of a link with a gyroscope against its neighbour's, without a magnetometer.

A Kalman filter for each pair of links holds the angle between their drifting frames, its rate, and where their joint
is from each sensor. Once a span it takes three kinds of evidence: both links must see the same level acceleration at
the joint; a hinge's axis is the same in both; and a person's joints are, on the whole, not twisted.
"""

from dataclasses import dataclass, replace

import numpy as np

from bisn_core.arrays import Flags, Floats
from bisn_tracking.estimators.joint_motion import JointMotion, Span, twist
from bisn_tracking.estimators.rotations import Complexes, agreement, wrapped
from bisn_tracking.estimators.stream import Ramp

_ANGLE, _DRIFT, _ARMS = 0, 1, slice(2, 8)
_DEG = np.pi / 180
_FIRST_ANGLE, _LOST_ANGLE = 5 * _DEG, 20 * _DEG
_FIRST_DRIFT, _SETTLED_DRIFT = 0.5 * _DEG, 0.05 * _DEG  # a second; before and after the bias is known
_WALK = np.diag([0.05 * _DEG, 0.003 * _DEG, *[0.001] * 6]) ** 2  # variance a second
_WALK_IN_MOTION = np.diag([0.15 * _DEG, 0.005 * _DEG, *[0] * 6]) ** 2  # more, for each (rad/s)² of the faster link
_BRISK = 0.5  # (rad/s)²; a slower person holds one pose, which is no fresh evidence from span to span
GROSS = 25 * _DEG  # beyond this, an error is not linear
_ENOUGH_VOTES = 2.2  # each clear span is a vote, and older ones fade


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
    is_flesh: bool  # a person's joint
    gross: float  # radians; a heading that is off by more is set right at once
    askew: float  # and by more than this, it may be blamed on the link's mount
    waits: bool  # but only once the joint above has been judged


class JointHeadings:
    def __init__(self, pairs: list[Pair]) -> None:
        self.links, self._ties = np.array([p.link for p in pairs], int), np.array([p.tie for p in pairs], int)
        self._weights, self._axes = np.array([p.weights for p in pairs]), np.array([p.axis for p in pairs])
        self._axis_variance = np.array([p.axis_error for p in pairs]) ** 2
        self._twist_variance = np.array([p.twist_error for p in pairs]) ** 2
        self._has_neutral = np.isfinite(self._axis_variance) | np.isfinite(self._twist_variance)
        self._shares_joint = np.array([p.arms_m is not None for p in pairs], bool)
        self._pairs, self._is_flesh = pairs, np.array([p.is_flesh for p in pairs], bool)
        self._state, self._covariance = np.zeros((len(pairs), 8)), np.zeros((len(pairs), 8, 8))
        for i, pair in enumerate(pairs):
            self._state[i, _ARMS] = 0 if pair.arms_m is None else pair.arms_m.ravel()
            self._covariance[i] = np.diag([_FIRST_ANGLE, _FIRST_DRIFT, *np.repeat(pair.arm_errors_m, 3)]) ** 2
        self._first_state, self._first_covariance = self._state.copy(), self._covariance.copy()
        self._errors, self._votes = np.zeros(len(pairs), complex), np.zeros(len(pairs))
        self._ramp = Ramp(len(pairs))
        self._started: set[int] = {-1}
        self._recentre = False

    def recentre(self) -> None:
        """At the next row, every joint is untwisted."""
        self._recentre = True

    def reverse(self) -> None:
        self._state[:, _DRIFT] *= -1
        self._covariance[:, _DRIFT] *= -1
        self._covariance[:, :, _DRIFT] *= -1
        self._pairs = [replace(pair, askew=np.inf) for pair in self._pairs]

    def settle(self, links: Flags) -> None:
        """The gyroscopes of these links have lost their bias, so their drift is another, and small."""
        self._forget((links[self.links] & links[self._ties]), _DRIFT, _SETTLED_DRIFT**2, 0.0)

    def doubt(self, turn_variance: Floats) -> None:
        """The links may have turned unseen."""
        self._covariance[:, _ANGLE, _ANGLE] += turn_variance[self.links] + turn_variance[self._ties]

    def update(self, clock_s: Floats, axes: Complexes, restarted: Flags) -> Floats:
        """(rows, pairs): the heading to add to each link's, over that which is added to its tie's."""
        angles = self._ramp.at(clock_s)
        rows = np.flatnonzero(restarted.any(1)).tolist()
        for row in sorted({0, *rows}) if self._recentre else rows:
            neutral = np.angle(agreement(axes[row, self._ties], axes[row, self.links], self._weights))
            new = [link for link in np.flatnonzero(restarted[row]).tolist() if link not in self._started]
            self._started.update(new)
            first = np.isin(self.links, new) | np.isin(self._ties, new) | self._recentre
            self._recentre = False
            # If both links were away, they have probably turned together.
            own, other = restarted[row, self.links], restarted[row, self._ties]
            twisted = np.abs(wrapped(neutral - angles[row])) > 60 * _DEG
            seeded = first | (self._has_neutral & ((own != other) | (own & twisted)))
            # A root that was away alone takes its heading from the links that went on, and not they from it.
            for root in np.flatnonzero(own & ~seeded & (self._ties < 0)).tolist():
                if (stayed := seeded & ~own & ~first & (self._ties == self.links[root])).any():
                    missed = np.angle(np.exp(1j * (angles[row] - neutral))[stayed].sum())
                    neutral[root], seeded[root] = angles[row, root] + missed, True
            self._forget(own | other, _ANGLE, _LOST_ANGLE**2)
            self._forget(first, _ANGLE, _FIRST_ANGLE**2)
            self._errors[seeded | own | other] = self._votes[seeded | own | other] = 0
            self._state[seeded, _ANGLE] = angles[row:, seeded] = neutral[seeded]
            self._ramp.set(seeded, neutral[seeded])
        return angles

    def _forget(self, pairs: Flags, entry: int, variance: Floats | float, value: float | None = None) -> None:
        self._covariance[pairs, entry], self._covariance[pairs, :, entry] = 0, 0
        self._covariance[pairs, entry, entry] = variance
        if value is not None:
            self._state[pairs, entry] = value

    def review(self, span: Span, span_s: float) -> Floats:
        """Returns (pairs,): the turn about its z that each link's frame turns out to need, which is mostly 0."""
        links, ties, state = self.links, self._ties, self._state
        activity = np.einsum("rli,rli->l", span.rate, span.rate) / len(span.rate)
        activity = np.maximum(activity[links], activity[ties])
        if (resting := span.resting[links] & span.resting[ties]).any():
            self._forget(resting, _DRIFT, (_SETTLED_DRIFT / 3) ** 2, 0.0)

        # The evidence is for the span's middle.
        self._predict(span_s / 2, activity)
        usable = span.unbroken[links] & span.unbroken[ties]
        information, pull = np.zeros_like(self._covariance), np.zeros_like(state)
        if (joined := usable & self._shares_joint).any():
            information[joined], pull[joined] = self._from_motion(span, joined)
        above, below = span.axes[span.edges, ties], span.axes[span.edges, links]
        novelty = usable * np.where(self._is_flesh, np.minimum(activity / _BRISK + 0.003, 1), 1)
        hinge = ((above * self._axes).sum(-1) * (below * self._axes).sum(-1).conj()).mean(0)
        level = np.abs(hinge) ** 2  # 0 for an upright axis, which says nothing
        self._add(information, pull, hinge, novelty * (level > 0.05) * level / self._axis_variance, 2.0)
        neutral = agreement(above, below, self._weights).mean(0)
        straightness = (np.abs(neutral) / (np.trace(self._weights, axis1=1, axis2=2) * 2 / 3)) ** 4
        self._add(information, pull, neutral, novelty * straightness / self._twist_variance, 1.0)

        covariance = np.linalg.solve(np.eye(8) + self._covariance @ information, self._covariance)
        self._covariance = (covariance + covariance.swapaxes(1, 2)) / 2
        state += (self._covariance @ pull[..., None])[..., 0]
        self._predict(span_s / 2, activity)
        turns = self._mend_gross_errors(span)
        self._ramp.steer(state[:, _ANGLE], state[:, _DRIFT], float(span.clock_s[-1]), span_s)
        return turns

    def _from_motion(self, span: Span, pairs: Flags) -> tuple[Floats, Floats]:
        accelerations, state = span.accelerations(), self._state[pairs]
        above, below = accelerations[self._ties[pairs]], accelerations[self.links[pairs]]
        motion = JointMotion(above, below, state[:, _ANGLE], state[:, _ARMS])
        error = motion.error(GROSS)
        voting = np.flatnonzero(pairs)[clear := np.isfinite(error)]
        self._errors[voting] = 0.8 * self._errors[voting] + np.exp(1j * error[clear])
        self._votes[voting] = 0.8 * self._votes[voting] + 1
        information, pull = motion.evidence()
        linear = ~(np.abs(error) > GROSS)
        return information * linear[:, None, None], pull * linear[:, None]

    def _predict(self, seconds: float, activity: Floats) -> None:
        covariance = self._covariance
        self._state[:, _ANGLE] += seconds * self._state[:, _DRIFT]
        covariance[:, _ANGLE] += seconds * covariance[:, _DRIFT]
        covariance[:, :, _ANGLE] += seconds * covariance[:, :, _DRIFT]
        covariance += seconds * (_WALK + _WALK_IN_MOTION * activity[:, None, None])

    def _add(self, information: Floats, pull: Floats, evidence: Complexes, weight: Floats, sigmas: float) -> None:
        """Evidence of the angle itself. It counts for less when it is `sigmas` of its error off: a pose, not drift."""
        surprise = wrapped(np.angle(evidence) - self._state[:, _ANGLE])
        odd = np.maximum(surprise**2 - 4 * self._covariance[:, _ANGLE, _ANGLE], 0)
        weight = weight / np.sqrt(1 + weight * odd / sigmas**2)
        information[:, _ANGLE, _ANGLE] += weight
        pull[:, _ANGLE] += weight * surprise

    def _mend_gross_errors(self, span: Span) -> Floats:
        """A heading that is far off for several spans is set right at once, which no linear filter would do.

        If the joint then looks twisted by as much, the link only seemed neutral because its sensor's forward is wrong.
        """
        turns = np.zeros(len(self.links))
        is_sure = (self._votes > _ENOUGH_VOTES) & (np.abs(self._errors) > 0.85 * self._votes)
        if not (is_sure & (np.abs(np.angle(self._errors)) > GROSS)).any():
            return turns
        for i in np.flatnonzero(is_sure).tolist():
            pair, error = self._pairs[i], float(np.angle(self._errors[i]))
            if abs(error) < pair.gross or (pair.waits and not is_sure[self.links == pair.tie].all()):
                continue
            self._turn(i, error)
            axes, children = span.axes[span.edges], np.flatnonzero(self._ties == pair.link)
            twisted = twist(axes[:, pair.tie], axes[:, pair.link] * np.exp(1j * self._state[i, _ANGLE])).mean()
            twisted *= np.exp(1j * turns[self.links == pair.tie].sum())
            if abs(error) > pair.askew and abs(np.angle(twisted * np.exp(-1j * error))) < abs(np.angle(twisted)):
                turns[i] = error
                for child in children.tolist():
                    self._turn(child, -error)
        return turns

    def _turn(self, i: int, angle: float) -> None:
        """What has been learnt at the wrong heading is forgotten."""
        self._errors[i] *= np.exp(-1j * angle)
        self._state[i], self._state[i, _ANGLE] = self._first_state[i], self._state[i, _ANGLE] + angle
        drift_variance = self._covariance[i, _DRIFT, _DRIFT]
        self._covariance[i] = self._first_covariance[i]
        self._covariance[i, _ANGLE, _ANGLE], self._covariance[i, _DRIFT, _DRIFT] = _FIRST_ANGLE**2, drift_variance
        self._ramp.set(i, self._state[i, _ANGLE])
