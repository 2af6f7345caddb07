"""The node's side of compression."""

from bisn_compression import codec
from bisn_core.arrays import Ints
from bisn_core.rig import Rig


class Encoder:
    def __init__(self, rig: Rig, sensor: int) -> None:
        self._rig, self._source = rig, codec.source_of(sensor)
        self._overheard: tuple[int, Ints | None] = (-1, None)

    def overhear(self, sensor: int, block: int, payload: bytes) -> None:
        if sensor == self._source:
            self._overheard = block, codec.decode(payload, len(self._rig.sensors[sensor].columns), None)

    def encode(self, block: int, counts: Ints, usable: int) -> bytes:
        """`counts` is (rows, channels). The packet leans only on the nodes in the mask `usable`."""
        leans = self._source is not None and usable >> self._source & 1 and self._overheard[0] == block
        return codec.encode(counts, self._overheard[1] if leans else None)
