"""Reading a network's payloads, a block at a time, whether they come in rounds or from a file."""

from collections.abc import Sequence
from typing import Any

from bisn_compression.packets import Coder, Follower, Header, read_plain
from bisn_compression.predictor import Predictor
from bisn_compression.reconstruction import Reconstruction
from bisn_compression.residuals import Coded
from bisn_compression.schemes import built_in_coder, load_coders
from bisn_core import payloads
from bisn_core.arrays import Ints
from bisn_core.errors import BisnError
from bisn_core.rounds import ModelUpdate


class PayloadReader:
    """`take` each payload of a block, in `order`, and then `finish` the block."""

    def __init__(self, channels: Sequence[int], rows: int, key_interval: int) -> None:
        self._channels, self._rows = channels, rows
        self._built_in = [built_in_coder(width, rows) for width in channels]
        self._follower, self._reconstruction = Follower(key_interval), Reconstruction(channels)
        self._coders: Sequence[Coder[Any] | None] = self._built_in
        self._coded: dict[int, tuple[Header, Coded]] = {}
        self._counts: dict[int, Ints] = {}
        self.order: Sequence[int] = range(len(channels))

    def use(self, model: ModelUpdate | None) -> None:
        """None is the built-in model."""
        self._coders = load_coders(model, self._channels, self._rows) if model else self._built_in
        self.order = model.order if model else range(len(self._channels))
        pairs = zip(self._coders, self._built_in, strict=True)
        self._reconstruction.use([(own if isinstance(own, Predictor) else other).parameters for own, other in pairs])

    def use_unknown(self) -> None:
        """Read only the payloads that need no model."""
        self._coders = [None] * len(self._channels)

    def take(self, sensor: int, block: int, data: bytes, *, whole: bool = True) -> int:
        """Read the payload that `data` starts with, and give its size. With `whole`, it must fill `data`."""
        if not data:
            raise BisnError("an empty packet")
        if data[0] == payloads.PLAIN:
            counts, size = read_plain(data, self._channels[sensor])
            if whole and size < len(data):
                raise BisnError("a plain packet does not fit its sensor's channels")
            self._counts[sensor] = counts
            return size
        coder, built_in = self._coders[sensor], self._built_in[sensor]
        header, state, size = self._follower.follow(sensor, block, data, coder, built_in, whole=whole)
        if isinstance(state, Coded):
            self._coded[sensor] = header, state
        else:
            self._counts[sensor] = state.counts
        return size

    def finish(self) -> dict[int, Ints]:
        """The (rows, channels) counts of each sensor whose payload was taken."""
        counts = self._counts | (self._reconstruction.rebuild(self._coded) if self._coded else {})
        self._coded, self._counts = {}, {}
        return counts
