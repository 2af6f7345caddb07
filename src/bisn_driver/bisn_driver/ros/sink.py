"""The `sink` node: a serial port in, `packets` out."""

import secrets
import threading
import time
from typing import Any

import serial
from bisn_interfaces.msg import Packets

from bisn_core.health import Health, Level
from bisn_core.ros.node import RigNode
from bisn_core.ros.process import run_nodes
from bisn_core.rounds import packets_message
from bisn_driver.sink import Sink


class SinkNode(RigNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("sink", **options)
        self._url = self.parameter("port", "/dev/ttyUSB0", "The sink radio's serial port, or a pyserial URL.")
        self._packets = self.outlet(Packets, self.topic("packets"), packets_message)
        self._port_health = Health("port", Level.WARN, "not opened yet")
        self._sink: Sink | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_open)

    def start(self) -> None:
        super().start()
        self._thread.start()

    def _keep_open(self) -> None:
        while not self._closing.wait(0.2):
            try:
                with serial.serial_for_url(self._url, self.rig.radio.baud, exclusive=True, timeout=0.002) as port:
                    self._port_health = Health("port", Level.OK, f"{self._url} is open")
                    self._serve(port)
            except (OSError, ValueError) as error:
                self._port_health = Health("port", Level.ERROR, str(error))

    def _serve(self, port: serial.Serial) -> None:
        now_ns = self.get_clock().now().nanoseconds
        self._sink = sink = Sink(self.rig, session=secrets.randbits(32), now_s=time.monotonic(), now_ns=now_ns)
        while not self._closing.is_set():
            outgoing, rounds = sink.step(port.read(port.in_waiting or 1), time.monotonic())
            port.write(outgoing)
            for ended in rounds:
                self._packets.publish(ended)

    def health(self) -> list[Health]:
        return [self._port_health, *(self._sink.health() if self._sink else [])]

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()


def main() -> int:
    return run_nodes(SinkNode)
