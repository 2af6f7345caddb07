"""The node's side of compression."""

from bisn_compression import codec
from bisn_core import payloads
from bisn_core.arrays import Ints
from bisn_core.rig import Rig


class Encoder:
    def __init__(self, rig: Rig, sensor: int) -> None:
        self.reset()

    def reset(self) -> None:
        self._tags = [0, 0]

    def load_model(self, tag: int, data: bytes) -> bool:
        self._tags[1] = tag
        return True

    def has_model(self, tag: int) -> bool:
        return tag in (0, *self._tags)

    def activate(self, tag: int) -> None:
        if tag == self._tags[1]:
            self._tags.reverse()

    def listens_to(self, sensor: int) -> bool:
        return False

    def overhear(self, sensor: int, block: int, payload: bytes) -> None:
        pass

    def encode(self, block: int, counts: Ints, usable: int = 0, previous_held: bool = False) -> bytes:
        return self.encode_alone(counts)

    def encode_alone(self, counts: Ints) -> bytes:
        return min(b"\0" + codec.encode(counts, None), payloads.plain(counts), key=len)
