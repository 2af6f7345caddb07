"""The sensor nodes, the air and the sink radio, in virtual time: all that is beyond the serial port."""

import random
from collections import deque

from bisn_compression.encoder import Encoder
from bisn_core.protocol import Call, Reassembly, data_frames
from bisn_core.rig import Rig
from bisn_driver import xbee
from bisn_sim.source import Source


def air_time_s(payload_bytes: int) -> float:
    """802.15.4 at 250 kbit/s: 17 bytes of framing, and the gap between frames."""
    return (payload_bytes + 17) * 32e-6 + 640e-6


class Network:
    """The nodes start sampling with the first block that the sink calls."""

    def __init__(self, rig: Rig, source: Source, *, loss: float = 0.0, seed: int = 0) -> None:
        self._rig, self._source, self._loss, self._random = rig, source, loss, random.Random(seed)
        self._escaped = rig.radio.framing == "xbee_escaped"
        self._parser = xbee.Parser(escaped=self._escaped)
        self._encoders = [Encoder(rig, i) for i in range(len(rig.sensors))]
        self._outgoing: deque[tuple[float, bytes]] = deque()
        self._air_free_s = self._serial_free_s = 0.0
        self._session: int | None = None
        self._start_s: float | None = None
        self.first_row = 0  # the source's row that the sink knows as sample 0
        self.bytes_on_air = 0  # the nodes' radio payloads, with all of BISN's headers
        self.finished = False

    @property
    def due_s(self) -> float:
        """When `step` must be called at the latest."""
        return self._outgoing[0][0] if self._outgoing else float("inf")

    def step(self, data: bytes, now_s: float) -> bytes:
        """Take what the host wrote to the port, and give what the port has for it by now."""
        for body in self._parser.feed(data):
            if body[0] == xbee.TRANSMIT_16 and (call := Call.unpack(body[5:], len(self._encoders))):
                self._air_free_s = max(self._air_free_s, now_s) + air_time_s(len(body) - 5)
                self._answer(call, now_s)
        arrived = b""
        while self.due_s <= now_s:
            arrived += self._outgoing.popleft()[1]
        return arrived

    def _heard(self) -> bool:
        return self._random.random() >= self._loss

    def _answer(self, call: Call, now_s: float) -> None:
        rig, size = self._rig, self._rig.samples_per_block
        if call.session != self._session:
            self._session, self._start_s = call.session, self._start_s or now_s
            self.first_row = round((now_s - self._start_s) * rig.rate_hz) - call.block * size
        start = self.first_row + call.block * size
        counts = self._source.rows(start, start + size)
        self.finished = not len(counts)
        for i, sensor in enumerate(rig.sensors):
            if call.wanted >> i & 1 and len(counts) and self._heard():
                payload = self._encoders[i].encode(call.block, counts[:, i, sensor.columns], call.held | call.wanted)
                self._broadcast(i, call.block, data_frames(call.block, payload, rig.radio.payload_bytes))

    def _broadcast(self, sensor: int, block: int, frames: list[bytes]) -> None:
        for frame in frames:
            self.bytes_on_air += len(frame)
            self._air_free_s += air_time_s(len(frame))
            if self._heard():
                body = bytes([xbee.RECEIVE_16, *(sensor + 1).to_bytes(2), 55, 2]) + frame
                data = xbee.frame(body, escaped=self._escaped)
                self._serial_free_s = max(self._serial_free_s, self._air_free_s) + 10 * len(data) / self._rig.radio.baud
                self._outgoing.append((self._serial_free_s, data))
        for encoder in self._encoders:
            parts = Reassembly()
            for frame in frames:
                if self._heard() and (whole := parts.add(frame, block)):
                    encoder.overhear(sensor, *whole)
