"""What the sink and the nodes say over the air. Everything is broadcast, so that nodes can overhear each other."""

import struct
from dataclasses import dataclass

BROADCAST = 0xFFFF
SINK_ADDRESS = 0  # sensor i has the address i + 1

_CALL, _FRAGMENT = 0x81, 0x80
_CALL_HEAD = struct.Struct("<BBI")


@dataclass(frozen=True)
class Call:
    """The sink asks for a block. Sets of nodes are bit masks, with sensor 0 in the lowest bit."""

    session: int
    block: int
    wanted: int  # these answer, in order, each in its slot
    held: int  # the sink has this block from these
    held_before: int  # and the block before from these

    def pack(self, nodes: int) -> bytes:
        masks = (mask.to_bytes((nodes + 7) // 8, "little") for mask in (self.wanted, self.held, self.held_before))
        return _CALL_HEAD.pack(_CALL, self.session & 0xFF, self.block) + b"".join(masks)

    @classmethod
    def unpack(cls, data: bytes, nodes: int) -> "Call | None":
        size, start = (nodes + 7) // 8, _CALL_HEAD.size
        if len(data) != start + 3 * size or data[0] != _CALL:
            return None
        masks = (int.from_bytes(data[at : at + size], "little") for at in range(start, len(data), size))
        return cls(*_CALL_HEAD.unpack_from(data)[1:], *masks)


def data_frames(block: int, payload: bytes, limit: int) -> list[bytes]:
    """The radio payloads that carry one coded block: one with a one-byte header, or several fragments."""
    if len(payload) < limit:
        return [bytes([block & 0x7F]) + payload]
    parts = [payload[at : at + limit - 4] for at in range(0, len(payload), limit - 4)]
    return [bytes([_FRAGMENT, block & 0x7F, i, len(parts)]) + part for i, part in enumerate(parts)]


class Reassembly:
    """Puts one node's coded blocks together again."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []
        self._block = -1

    def add(self, frame: bytes, newest_block: int) -> tuple[int, bytes] | None:
        """The block's number and payload, once it is whole."""
        if frame and frame[0] < 0x80:
            return newest_block - (newest_block - frame[0]) % 128, frame[1:]
        if len(frame) < 5 or frame[0] != _FRAGMENT:
            return None
        block = newest_block - (newest_block - frame[1]) % 128
        if frame[2] == 0:
            self._block, self._parts = block, []
        if (block, frame[2]) == (self._block, len(self._parts)):
            self._parts.append(frame[4:])
            if len(self._parts) == frame[3]:
                return block, b"".join(self._parts)
        return None


def model_bytes(data: bytes, limit: int) -> int:
    """The radio payload bytes that deliver one node's model without loss, with its acknowledgement."""
    return len(data) + 9 * -(-len(data) // (limit - 9)) + 24 if data else 0
