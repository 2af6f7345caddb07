"""One repetition, from leaving the rest position to its verdict."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from bisn_apps.coach.programme import Exercise
from bisn_apps.coach.results import MAX_TRACE, TRACE_PERIOD_S, Repetition

HOLD_LONGER = "hold it longer"

_TWITCH_S = 1.0  # a shorter movement is no attempt
_SLIP_S, _SLIP_SHARE = 0.5, 0.1  # a hold survives this much time out of range, whichever is more


@dataclass
class _Stretch:
    """Time-weighted sums over a part of the attempt."""

    seconds: float = 0.0
    closeness: float = 0.0
    angles_deg: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))

    def add(self, step_s: float, angles_deg: Sequence[float], closeness: float = 0.0) -> None:
        self.seconds += step_s
        self.closeness += step_s * closeness
        for i, value in enumerate(angles_deg):
            self.angles_deg[i] += step_s * value


class Attempt:
    def __init__(self, exercise: Exercise) -> None:
        self._exercise = exercise
        self._slip_allowed_s = max(_SLIP_S, _SLIP_SHARE * exercise.hold_s)
        self._hold = self._best = _Stretch()
        self._at_the_top = _Stretch()
        self._slipped_s = 0.0
        self._faults_s: defaultdict[str, float] = defaultdict(float)
        self._nearest: tuple[float, Sequence[float]] = float("inf"), ()  # how far from the ranges, and the angles
        self._trace_deg: list[float] = []
        self._age_s = 0.0
        self.interrupted = False  # by a sensor that dropped out
        self.advice = ""  # about what is wrong now

    @property
    def held_s(self) -> float:
        return self._hold.seconds

    @property
    def is_complete(self) -> bool:
        return self.held_s >= self._exercise.hold_s - 1e-6

    @property
    def counts_as_failed(self) -> bool:
        return self._age_s >= _TWITCH_S and not self.interrupted

    def add(self, step_s: float, angles_deg: Sequence[float], *, settled: bool) -> None:
        """`settled` says that the movement has stopped. Nothing is faulted on the way up or down."""
        self._age_s += step_s
        if len(self._trace_deg) < min(self._age_s / TRACE_PERIOD_S, MAX_TRACE):
            self._trace_deg.append(round(angles_deg[self._exercise.main], 1))
        offsets = self._offsets(angles_deg)
        wrong = [i for i, offset in enumerate(offsets) if offset > 1]
        self._nearest = min(self._nearest, (sum(offsets[i] for i in wrong), angles_deg))
        if settled or not any(self._exercise.angles[i].rest_deg for i in wrong):
            self._at_the_top.add(step_s, angles_deg)
            for advice in self._advice(angles_deg):
                self._faults_s[advice] += step_s
                if self._faults_s[advice] > _SLIP_S and self.advice not in self._advice(angles_deg):
                    self.advice = advice
        if wrong:
            self._slipped_s += step_s
            if self._slipped_s > self._slip_allowed_s or not self.held_s:
                self._hold, self._slipped_s = _Stretch(), 0.0
        else:
            self._hold.add(step_s, angles_deg, 1 - sum(offsets) / len(offsets))
            self._best = max(self._best, self._hold, key=lambda stretch: stretch.seconds)
            if self.held_s > 1 and not self._slipped_s:
                self.advice = ""

    def verdict(self, time_s: float) -> Repetition:
        held_s, top = self._best.seconds, self._best if self.is_complete else self._at_the_top
        share = min(held_s / self._exercise.hold_s, 1)
        angles_deg = [total / top.seconds for total in top.angles_deg.values()] if top.seconds else self._nearest[1]
        return Repetition(
            exercise=self._exercise.name,
            time_s=round(time_s, 2),
            good=self.is_complete,
            score=round(share * (70 + 30 * self._best.closeness / held_s)) if held_s else 0,
            held_s=round(held_s, 1),
            hints=() if self.is_complete else self._hints(),
            angles_deg=tuple(round(value, 1) for value in angles_deg),
            trace_deg=tuple(self._trace_deg),
        )

    def _hints(self) -> tuple[str, ...]:
        """The faults that lasted, the longest first."""
        lasting = [advice for advice, seconds in self._faults_s.items() if seconds > _SLIP_S]
        lasting.sort(key=self._faults_s.__getitem__, reverse=True)
        return tuple(lasting or self._advice(self._nearest[1]) or [HOLD_LONGER])

    def _offsets(self, angles_deg: Sequence[float]) -> list[float]:
        """0 in the middle of each range, and 1 at its edge."""
        limits = [angle.limits_deg for angle in self._exercise.angles]
        return [
            abs(2 * value - low - high) / (high - low) for value, (low, high) in zip(angles_deg, limits, strict=True)
        ]

    def _advice(self, angles_deg: Sequence[float]) -> list[str]:
        judged = zip(self._exercise.angles, angles_deg, self._offsets(angles_deg), strict=True)
        return list(dict.fromkeys(angle.advice(value) for angle, value, offset in judged if offset > 1))
