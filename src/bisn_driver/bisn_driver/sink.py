"""The sink without I/O: bytes and the time go in, bytes and rounds come out."""

from bisn_core.health import Health, Level
from bisn_core.protocol import BROADCAST, Call, Reassembly
from bisn_core.rig import Rig
from bisn_core.rounds import Packet, Round
from bisn_driver import xbee

RETRIES = 2
_QUIET_S = 0.05  # a call is over when nothing has arrived for this long


class Sink:
    """Calls each block when its last sample is due, and asks again for what is missing."""

    def __init__(self, rig: Rig, *, session: int, now_s: float, now_ns: int) -> None:
        self._rig, self._session = rig, session
        self._start_s, self._start_ns = now_s, now_ns
        self._block_s = rig.samples_per_block / rig.rate_hz
        self._escaped = rig.radio.framing == "xbee_escaped"
        self._parser = xbee.Parser(escaped=self._escaped)
        self._parts = [Reassembly() for _ in rig.sensors]
        self._block = self._calls = self._held = self._held_before = 0
        self._packets: list[Packet] = []
        self._received = [0] * len(rig.sensors)
        self.due_s = now_s + self._block_s  # when `step` must be called at the latest

    def step(self, data: bytes, now_s: float) -> tuple[bytes, list[Round]]:
        """Take what the port gave. Gives what to write to it, and the rounds that have ended."""
        nodes = len(self._rig.sensors)
        for body in self._parser.feed(data):
            if body[0] == xbee.RECEIVE_16 and 0 <= (sensor := int.from_bytes(body[1:3], "big") - 1) < nodes:
                self._receive(sensor, body[5:])
        if data and self._calls:
            self.due_s = now_s + _QUIET_S
        wanted = ~self._held & (1 << nodes) - 1
        if not wanted or (now_s >= self.due_s and self._calls > RETRIES):
            return b"", [self._end_round(now_s)]
        if now_s < self.due_s:
            return b"", []
        self._calls += 1
        self.due_s = now_s + _QUIET_S
        call = Call(self._session, self._block, wanted, self._held, self._held_before).pack(nodes)
        return xbee.frame(bytes([xbee.TRANSMIT_16, 0, *BROADCAST.to_bytes(2), 0]) + call, escaped=self._escaped), []

    def health(self) -> list[Health]:
        return [
            Health(name, Level.OK if n else Level.STALE, "answers" if n else "silent", {"packets": n})
            for name, n in zip(self._rig.sensor_names, self._received, strict=True)
        ]

    def _receive(self, sensor: int, payload: bytes) -> None:
        whole = self._parts[sensor].add(payload, self._block)
        if whole and whole[0] == self._block and not self._held >> sensor & 1:
            self._packets.append(Packet(sensor, *whole))
            self._held |= 1 << sensor
            self._received[sensor] += 1

    def _end_round(self, now_s: float) -> Round:
        rig, block = self._rig, self._block
        time_ns = self._start_ns + round(block * self._block_s * 1e9)
        ended = Round(self._session, block, time_ns, rig.samples_per_block, 1 / rig.rate_hz, tuple(self._packets))
        self._block = max(block + 1, int((now_s - self._start_s) / self._block_s) - 20)
        self._held_before = self._held if self._block == block + 1 else 0
        self._packets, self._held, self._calls = [], 0, 0
        self.due_s = self._start_s + (self._block + 1) * self._block_s
        return ended
