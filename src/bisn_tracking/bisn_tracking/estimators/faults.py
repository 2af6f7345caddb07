"""What went wrong with the input, and when."""

from dataclasses import dataclass

from bisn_core.health import Health, Level

SHOWN_S = 5.0  # a fault stays in the diagnostics for this long


@dataclass
class _Fault:
    level: Level
    message: str
    first_s: float
    last_s: float


class Faults:
    """One entry for each subject and kind, however often it recurs."""

    def __init__(self) -> None:
        self.now_s = 0.0  # seconds of samples so far
        self._before_s = 0.0  # and before the newest block
        self._seen: dict[tuple[str, str], _Fault] = {}

    def advance(self, seconds: float) -> None:
        self._before_s, self.now_s = self.now_s, self.now_s + seconds

    def note(self, subject: str, kind: str, level: Level, message: str) -> None:
        fault = self._seen.setdefault((subject, kind), _Fault(level, message, self._before_s, self.now_s))
        fault.message, fault.last_s = message, self.now_s

    def report(self, within_s: float = float("inf")) -> list[Health]:
        """One entry a subject, the gravest fault first."""
        subjects: dict[str, dict[str, _Fault]] = {}
        for (subject, kind), fault in sorted(self._seen.items(), key=lambda item: -item[1].level):
            if self.now_s - fault.last_s <= within_s:
                subjects.setdefault(subject, {})[kind] = fault
        return [
            Health(
                subject,
                max(fault.level for fault in faults.values()),
                "; ".join(fault.message for fault in faults.values()),
                {kind: f"from {fault.first_s:.1f} s to {fault.last_s:.1f} s" for kind, fault in faults.items()},
            )
            for subject, faults in subjects.items()
        ]
