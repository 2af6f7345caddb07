"""The `tracker` node: `samples` in; gravity, orientations, TF and the skeleton out."""

import time
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
from bisn_interfaces.msg import Samples
from rclpy.qos import QoSProfile

from bisn_core.cdr import marker_array
from bisn_core.figure import Figure
from bisn_core.health import Health
from bisn_core.messages import SampleBlock, read_samples
from bisn_core.poses import LinkStatus
from bisn_core.ros.node import LATCHED, STREAM, RigNode
from bisn_core.ros.process import run_nodes
from bisn_tracking.estimates import Estimates
from bisn_tracking.outputs import latched_outputs, streaming_outputs
from bisn_tracking.tracker import Tracker


class TrackerNode(RigNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("tracker", **options)
        self._tracker = Tracker(self.rig)
        self._newest: Estimates | None = None
        self._heard_s = time.monotonic()
        self._outputs = {
            out.topic: (out, self._publisher(out.topic, out.type_name)) for out in streaming_outputs(self.rig)
        }
        for topic, type_name, message in latched_outputs(self.rig):
            self._publisher(topic, type_name, LATCHED).publish(message)
        self.inlet(Samples, self.topic("samples"), read_samples, self._on_samples)
        self.every(0.5, self._show_silence)

    def _publisher(self, topic: str, type_name: str, qos: QoSProfile = STREAM) -> Any:
        package, _, name = type_name.split("/")
        kind = getattr(import_module(f"{package}.msg"), name)
        return self.create_publisher(kind, topic if topic.startswith("/") else self.topic(topic), qos)

    def _on_samples(self, block: SampleBlock) -> None:
        if block.late or not block.samples:
            return
        samples = block.samples.for_sensors(self.rig.sensor_names)
        self._newest, self._heard_s = self._tracker.update(samples), time.monotonic()
        for output, publisher in self._outputs.values():
            if publisher.get_subscription_count():
                for data in output.messages(samples, self._newest)[1]:
                    publisher.publish(data)

    def _show_silence(self) -> None:
        if self._newest and time.monotonic() - self._heard_s > 1:
            stale = replace(self._newest, status=np.full_like(self._newest.status, LinkStatus.STALE))
            self._outputs["skeleton"][1].publish(
                marker_array(Figure(self.rig).shapes(stale, -1), int(stale.time_ns[-1]))
            )

    def health(self) -> list[Health]:
        return self._tracker.health()


def main() -> int:
    return run_nodes(TrackerNode)
