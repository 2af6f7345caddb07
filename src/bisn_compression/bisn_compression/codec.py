"""One node's block of counts as bytes: differences, less a share of an overheard node's, in Rice codes."""

import numpy as np

from bisn_core.arrays import Ints
from bisn_core.errors import BisnError
from bisn_core.units import MISSING_COUNT

_ESCAPE = 20


def source_of(sensor: int) -> int | None:
    """Whom a node overhears: each second node listens to the one before it."""
    return sensor - 1 if sensor % 2 else None


def _differences(overheard: Ints | None, shape: tuple[int, ...]) -> Ints:
    if overheard is None or overheard.shape != shape or (overheard == MISSING_COUNT).any():
        return np.zeros((shape[0] - 1, shape[1]), int)
    return np.diff(overheard, axis=0)


def encode(counts: Ints, overheard: Ints | None) -> bytes:
    """`counts` is (rows, channels)."""
    missing = counts == MISSING_COUNT
    filled = np.where(missing, 0, counts).astype(int)
    own, other = np.diff(filled, axis=0), _differences(overheard, counts.shape)
    leans = np.abs(own - other).sum(0) < np.abs(own).sum(0)
    bits = f"{len(counts) - 1:06b}{missing.any():b}" + "".join(
        map("{:b}".format, missing.flat if missing.any() else ())
    )
    bits += "".join(map("{:b}".format, leans))
    for first, residuals in zip(filled[0].tolist(), (own - other * leans).T.tolist(), strict=True):
        folded = [2 * r if r >= 0 else -2 * r - 1 for r in residuals]
        k = min(15, (sum(folded) // (2 * len(folded) + 1)).bit_length())
        bits += f"{first & 0xFFFF:016b}{k:04b}"
        for n in folded:
            bits += "0" * _ESCAPE + f"1{n:019b}" if n >> k >= _ESCAPE else "0" * (n >> k) + f"{1 << k | n % (1 << k):b}"
    size = (len(bits) + 7) // 8
    return int(bits.ljust(8 * size, "0"), 2).to_bytes(size)


def decode(payload: bytes, channels: int, overheard: Ints | None) -> Ints | None:
    """None if the packet leans on one that is not at hand."""
    bits, at = f"{int.from_bytes(payload):0{8 * len(payload)}b}", 0

    def take(width: int) -> int:
        nonlocal at
        at += width
        if at > len(bits):
            raise BisnError("a packet ends too early")
        return int(bits[at - width : at] or "0", 2)

    shape = take(6) + 1, channels
    missing = np.reshape([take(1) for _ in range(shape[0] * channels)], shape) if take(1) else 0
    leans = np.array([take(1) for _ in range(channels)])
    if leans.any() and overheard is None:
        return None
    steps = np.zeros(shape, int)
    for channel in range(channels):
        steps[0, channel], k = (take(16) ^ 0x8000) - 0x8000, take(4)
        for row in range(1, shape[0]):
            zeros = max(bits.find("1", at) - at, 0)
            take(zeros + 1)
            n = take(19) if zeros >= _ESCAPE else zeros << k | take(k)
            steps[row, channel] = n >> 1 ^ -(n & 1)
    steps[1:] += _differences(overheard, shape) * leans
    return np.where(missing, MISSING_COUNT, steps.cumsum(0)).astype(np.int32)
