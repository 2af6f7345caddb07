"""The `recorder` node: the rig's topics into an MCAP bag."""

from contextlib import ExitStack
from functools import partial
from typing import Any

from bisn_interfaces.msg import Model, Packets, Samples

from bisn_core.bags import BagWriter
from bisn_core.ros.node import LATCHED, STREAM, RigNode
from bisn_core.ros.process import run_nodes


class RecorderNode(RigNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("recorder", **options)
        self._open = ExitStack()
        self._bag = self._open.enter_context(BagWriter(self.parameter("bag", "bag", "The bag folder to make.")))
        for name, kind, qos in (("packets", Packets, STREAM), ("model", Model, LATCHED), ("samples", Samples, STREAM)):
            topic = self.resolve_topic_name(self.topic(name))
            write = partial(self._write, topic, f"bisn_interfaces/msg/{kind.__name__}", qos is LATCHED)
            self.subscribe(kind, topic, write, qos, raw=True)

    def _write(self, topic: str, type_name: str, latched: bool, data: bytes) -> None:
        self._bag.write(topic, type_name, self.get_clock().now().nanoseconds, data, latched=latched)

    def close(self) -> None:
        self._open.close()


def main() -> int:
    return run_nodes(RecorderNode)
