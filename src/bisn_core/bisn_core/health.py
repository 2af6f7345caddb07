"""What an algorithm says about itself. Nodes put it on /diagnostics, and verbs print it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum


class Level(IntEnum):
    """As in diagnostic_msgs."""

    OK = 0
    WARN = 1
    ERROR = 2
    STALE = 3


@dataclass(frozen=True)
class Health:
    subject: str  # a sensor, a link or a part
    level: Level
    message: str
    values: Mapping[str, object] = field(default_factory=dict)
