"""Channels, their columns and their units."""

import math
from typing import Literal

G = 9.80665  # m/s²

Channel = Literal["accel", "gyro", "mag"]
CHANNELS: tuple[Channel, ...] = ("accel", "gyro", "mag")
COLUMNS = ("ax", "ay", "az", "gx", "gy", "gz", "mx", "my", "mz")
ACCEL, GYRO, MAG = slice(0, 3), slice(3, 6), slice(6, 9)

# SI units in one of each unit that a header may name.
UNITS: dict[Channel, dict[str, float]] = {
    "accel": {"m/s^2": 1.0, "g": G},
    "gyro": {"rad/s": 1.0, "deg/s": math.pi / 180},
    "mag": {"T": 1.0, "uT": 1e-6},
}

COUNT_MIN, COUNT_MAX = -32768, 32767
MISSING_COUNT = -(2**31)  # stands for a missing reading in an int32 array of counts
