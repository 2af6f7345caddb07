"""The `decoder` node: `packets` in, `samples` out."""

from typing import Any

from bisn_interfaces.msg import Packets, Samples

from bisn_compression.decoder import Decoder
from bisn_core.messages import samples_message
from bisn_core.ros.node import RigNode
from bisn_core.ros.process import run_nodes
from bisn_core.rounds import Round, read_packets


class DecoderNode(RigNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("decoder", **options)
        self._decoder = Decoder(self.rig)
        self._samples = self.outlet(Samples, self.topic("samples"), samples_message)
        self.inlet(Packets, self.topic("packets"), read_packets, self._on_packets)

    def _on_packets(self, round_: Round) -> None:
        for block in self._decoder.decode(round_):
            self._samples.publish(block)


def main() -> int:
    return run_nodes(DecoderNode)
