"""Channels, their columns and their units."""

import math
import unicodedata
from functools import lru_cache
from typing import Literal

G = 9.80665  # m/s²

Channel = Literal["accel", "gyro", "mag"]
CHANNELS: tuple[Channel, ...] = ("accel", "gyro", "mag")
COLUMNS = ("ax", "ay", "az", "gx", "gy", "gz", "mx", "my", "mz")
ACCEL, GYRO, MAG = slice(0, 3), slice(3, 6), slice(6, 9)

# SI units in one of each unit that a header may name. The first of each is the SI unit.
UNITS: dict[str, dict[str, float]] = {
    "accel": {"m/s^2": 1.0, "g": G, "mg": G / 1000, "cm/s^2": 0.01, "mm/s^2": 0.001, "ft/s^2": 0.3048},
    "gyro": {"rad/s": 1.0, "deg/s": math.pi / 180, "mdeg/s": math.pi / 180e3, "mrad/s": 1e-3, "rpm": math.pi / 30},
    # Xsens and x-io scale the earth's field to 1 a.u.
    "mag": {"T": 1.0, "mT": 1e-3, "uT": 1e-6, "nT": 1e-9, "gauss": 1e-4, "mgauss": 1e-7, "a.u.": 50e-6},
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0},
}
COUNT = "count"  # a unit whose size the rig gives

COUNT_MIN, COUNT_MAX = -32768, 32767
MISSING_COUNT = -(2**31)  # stands for a missing reading in an int32 array of counts

_SPELLINGS = {
    "m/s^2": "m/s2 m/s/s ms^-2 ms-2 m/sec^2 m/sec2 mps2 m/s**2",
    "g": "gs g's g0",
    "rad/s": "rad/sec rads rads^-1 rads-1 radians/s radians/sec",
    "deg/s": "dps deg/sec degs degree/s degrees/s degrees/sec degrees/second",
    "mdeg/s": "mdps",
    "T": "tesla",
    "uT": "microtesla",
    "gauss": "g gs",
    "mgauss": "mg milligauss",
    "a.u.": "au a.u",
    "s": "sec secs second seconds",
    "ms": "msec millis millisecond milliseconds",
    "us": "usec micros microsecond microseconds",
    "ns": "nsec nanos nanosecond nanoseconds",
    COUNT: "counts lsb raw",
}


@lru_cache(maxsize=256)
def unit_named(text: str, quantity: str) -> str | None:
    """The unit of `quantity` that `text` spells, as `UNITS` writes it: `°/s` gives `deg/s`. None if there is none."""
    folded = unicodedata.normalize("NFKC", text.replace("º", "°")).casefold()
    folded = folded.translate({ord("μ"): "u", ord("°"): "deg", ord("−"): "-", ord(" "): None, ord("·"): None})
    for unit in [*UNITS[quantity], *[COUNT] * (quantity in CHANNELS)]:
        if folded in (unit.casefold(), unit.replace("^", ""), *_SPELLINGS.get(unit, "").split()):
            return unit
    return None
