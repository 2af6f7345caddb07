"""The host's side of compression: rounds in, samples out."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from bisn_compression.packets import Coder, Follower, UndecodableError, read_plain
from bisn_compression.schemes import built_in_coder, load_coders
from bisn_core import payloads
from bisn_core.arrays import Ints
from bisn_core.errors import BisnError
from bisn_core.health import Health, Level
from bisn_core.messages import SampleBlock
from bisn_core.recording import Recording
from bisn_core.rig import Rig
from bisn_core.rounds import ModelUpdate, Packet, Round
from bisn_core.units import MISSING_COUNT


class PayloadReader:
    """Reads a network's payloads, each node's after those of its sources."""

    def __init__(self, channels: Sequence[int], rows: int, key_interval: int) -> None:
        self._channels, self._rows, self._key_interval = channels, rows, key_interval
        self._built_in = [built_in_coder(width, rows) for width in channels]
        self._follower = Follower(key_interval)
        self._coders: Sequence[Coder[Any] | None] = self._built_in
        self.order: Sequence[int] = range(len(channels))

    def use(self, model: ModelUpdate | None) -> None:
        """None is the built-in model."""
        self._coders = load_coders(model, self._channels, self._rows) if model else self._built_in
        self.order = model.order if model else range(len(self._channels))

    def use_unknown(self) -> None:
        self._coders = [None] * len(self._channels)

    def live(self, sensor: int, block: int, data: bytes, *, whole: bool = True) -> tuple[Ints, int]:
        """The counts of the payload that `data` starts with, and its size. With `whole`, it must fill `data`."""
        return self._read(self._follower, self._coders[sensor], sensor, block, data, whole)

    def late(self, sensor: int, data: bytes) -> Ints:
        return self._read(Follower(1), None, sensor, 0, data, True)[0]

    def _read(
        self, follower: Follower, coder: Coder[Any] | None, sensor: int, block: int, data: bytes, whole: bool
    ) -> tuple[Ints, int]:
        if not data:
            raise BisnError("an empty packet")
        if data[0] != payloads.PLAIN:
            state, size = follower.follow(sensor, block, data, coder, self._built_in[sensor], whole=whole)
            return state.counts, size
        counts, size = read_plain(data, self._channels[sensor])
        if whole and size < len(data):
            raise BisnError("a plain packet does not fit its sensor's channels")
        return counts, size


class Decoder:
    """Turns rounds into samples. It needs nothing but the rounds, and joins a stream at its next key block."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._channels = [len(sensor.columns) for sensor in rig.sensors]
        self._columns = np.array([9 * i + column for i, sensor in enumerate(rig.sensors) for column in sensor.columns])
        self._scales = np.concatenate([sensor.si_per_count[sensor.columns] for sensor in rig.sensors])
        self._reader = self._new_reader()
        self._last: tuple[int, int] | None = None  # session and block
        self._model_id: int | None = 0  # that the reader uses; None if it has not come
        self.model: ModelUpdate | None = None  # that the nodes use, where it is not the built-in one
        self.counts: list[Ints | None] = []  # of the last round's own block, for each sensor
        self.payloads: dict[int, bytes] = {}  # and the payloads that they came in
        self._totals: Counter[str] = Counter()
        self._trouble = ""
        self._reported: Counter[str] = Counter()

    def decode(self, round_: Round) -> list[SampleBlock]:
        """The round's own block, then the earlier ones that it completes. A bad packet is counted and left out."""
        self.counts, self.payloads = [], {}
        if self._last == (round_.session, round_.block):
            return []
        if round_.samples_per_block != self._rig.samples_per_block:
            raise BisnError(
                f"the packets hold {round_.samples_per_block} samples, and the rig says {self._rig.samples_per_block};"
                " use the rig that the sink used"
            )
        if not self._last or self._last[0] != round_.session or round_.block < self._last[1]:
            self._reader, self._model_id, self.model = self._new_reader(), 0, None
        self._last = round_.session, round_.block
        if round_.model_id != self._model_id:
            self._switch(round_)

        nodes = len(self._channels)
        live = {packet.sensor: packet for packet in round_.packets if packet.block == round_.block}
        self.counts = [None] * nodes
        for sensor in self._reader.order:
            if packet := live.pop(sensor, None):
                self.counts[sensor] = self._read(packet, late=False)
        blocks = {round_.block: self.counts}
        for packet in round_.packets:
            if packet.sensor >= nodes or packet.block > round_.block:
                self._refuse("damaged", "a packet is for a sensor that the rig lacks, or from the future")
            elif packet.block < round_.block:
                blocks.setdefault(packet.block, [None] * nodes)[packet.sensor] = self._read(packet, late=True)
        return [made for block, counts in blocks.items() if (made := self._samples(round_, block, counts))]

    def health(self) -> list[Health]:
        """Since the last call."""
        recent, self._reported = self._totals - self._reported, self._totals.copy()
        level, message = Level.OK, "decoding" if recent["packets"] else "no packets"
        if recent["damaged"] or recent["undecodable"]:
            level, message = Level.ERROR if recent["damaged"] else Level.WARN, self._trouble
        values: dict[str, object] = {key: self._totals[key] for key in ("packets", "late", "undecodable", "damaged")}
        values["bits_per_value"] = 8 * recent["bytes"] / max(recent["values"], 1)
        values["model"] = f"{self.model.id:08x}" if self.model else "built-in" if self._model_id == 0 else "unknown"
        values["max_error_counts"] = self._rig.compression.max_error
        return [Health("decoding", level, message, values)]

    def _new_reader(self) -> PayloadReader:
        return PayloadReader(self._channels, self._rig.samples_per_block, payloads.key_interval(self._rig))

    def _switch(self, round_: Round) -> None:
        self._model_id, self.model = None, None
        self._reader.use_unknown()
        if round_.model_id == 0 or (round_.model and round_.model.id == round_.model_id):
            model = round_.model if round_.model_id else None
            try:
                self._reader.use(model)
                self._model_id, self.model = round_.model_id, model
            except BisnError as error:
                self._refuse("damaged", str(error))

    def _read(self, packet: Packet, *, late: bool) -> Ints | None:
        try:
            if late:
                counts = self._reader.late(packet.sensor, packet.payload)
            else:
                counts, _ = self._reader.live(packet.sensor, packet.block, packet.payload)
                self.payloads[packet.sensor] = packet.payload
        except BisnError as error:
            kind = "undecodable" if isinstance(error, UndecodableError) else "damaged"
            self._refuse(kind, f"{self._rig.sensor_names[packet.sensor]}: {error}")
            return None
        totals = self._totals
        totals["late" if late else "packets"] += 1
        totals["bytes"] += len(packet.payload)
        totals["values"] += counts.size
        return counts

    def _refuse(self, kind: str, message: str) -> None:
        self._totals[kind] += 1
        self._trouble = message

    def _samples(self, round_: Round, block: int, counts: list[Ints | None]) -> SampleBlock | None:
        table = side_by_side(counts, self._channels)
        if not len(table):
            return None
        values = np.full((len(table), 9 * len(counts)), np.nan)
        values[:, self._columns] = np.where(table == MISSING_COUNT, np.nan, table * self._scales)
        rows = (block - round_.block) * round_.samples_per_block + np.arange(len(table))
        time_ns = round_.time_ns + np.rint(rows * round_.period_s * 1e9).astype(np.int64)
        samples = Recording(self._rig.sensor_names, time_ns, values.reshape(len(table), -1, 9))
        return SampleBlock(samples, block * round_.samples_per_block, late=block < round_.block)


def side_by_side(counts: Sequence[Ints | None], channels: Sequence[int]) -> Ints:
    """(rows, all channels) from each node's block, with MISSING_COUNT where one is absent or shorter."""
    present = [part for part in counts if part is not None]
    lengths = set(map(len, present))
    if len(present) == len(counts) and len(lengths) == 1:
        return np.concatenate(present, 1)
    table, start = np.full((max(lengths, default=0), sum(channels)), MISSING_COUNT, np.int32), 0
    for part, width in zip(counts, channels, strict=True):
        if part is not None:
            table[: len(part), start : start + width] = part
        start += width
    return table
