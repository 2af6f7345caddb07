"""The host's side of compression: rounds in, samples out."""

import numpy as np

from bisn_compression import codec
from bisn_core.arrays import Ints
from bisn_core.messages import SampleBlock
from bisn_core.recording import Recording, from_counts
from bisn_core.rig import Rig
from bisn_core.rounds import Round
from bisn_core.units import MISSING_COUNT


class Decoder:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig

    def decode(self, round_: Round) -> list[SampleBlock]:
        rig = self._rig
        blocks: dict[int | None, Ints] = {}
        for packet in sorted(round_.packets, key=lambda packet: packet.sensor):
            channels = len(rig.sensors[packet.sensor].columns)
            if packet.block != round_.block:
                continue
            if packet.payload[0] == 0xFF and packet.payload[1] < 0x80:
                blocks[packet.sensor] = np.frombuffer(packet.payload[2:], "<i2").reshape(-1, channels)
            elif (own := codec.decode(packet.payload[1:], channels, None)) is not None:
                blocks[packet.sensor] = own
        if not blocks:
            return []
        counts = np.full((max(map(len, blocks.values())), len(rig.sensors), 9), MISSING_COUNT, np.int32)
        for i, sensor in enumerate(rig.sensors):
            if i in blocks:
                counts[: len(blocks[i]), i, sensor.columns] = blocks[i]
        time_ns = round_.time_ns + np.rint(np.arange(len(counts)) * round_.period_s * 1e9).astype(np.int64)
        samples = Recording(rig.sensor_names, time_ns, from_counts(counts, rig))
        return [SampleBlock(samples, round_.block * round_.samples_per_block, late=False)]
