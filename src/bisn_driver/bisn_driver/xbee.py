"""XBee API frames, escaped (AP=2) or not (AP=1)."""

import re

TRANSMIT_16, RECEIVE_16 = 0x01, 0x81
_MAX_LENGTH = 300


def frame(body: bytes, *, escaped: bool) -> bytes:
    """`body` is the frame's type and fields."""
    rest = len(body).to_bytes(2, "big") + body + bytes([0xFF - (sum(body) & 0xFF)])
    if escaped:
        rest = re.sub(rb"[\x7e\x7d\x11\x13]", lambda match: bytes([0x7D, match[0][0] ^ 0x20]), rest)
    return b"\x7e" + rest


class Parser:
    """Finds the good frames in a stream of bytes."""

    def __init__(self, *, escaped: bool) -> None:
        self._escaped = escaped
        self._pending = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The bodies of the frames that `data` completes."""
        bodies: list[bytes] = []
        self._pending += data
        while (start := self._pending.find(b"\x7e")) >= 0:
            rest, cut = self._pending[start + 1 :], b""
            if self._escaped:
                rest, cut, _ = rest.partition(b"\x7e")
                rest = re.sub(rb"(?s)\x7d(.?)", lambda match: bytes(byte ^ 0x20 for byte in match[1]), rest)
            length = int.from_bytes(rest[:2], "big")
            if len(rest) < length + 3 and length <= _MAX_LENGTH and not cut:
                self._pending = self._pending[start:]
                return bodies
            if good := 0 < length <= len(rest) - 3 and sum(rest[2 : length + 3]) & 0xFF == 0xFF:
                bodies.append(rest[2 : length + 2])
            self._pending = self._pending[start + 1 + (length + 3 if good else 0) :]
        self._pending = b""
        return bodies
