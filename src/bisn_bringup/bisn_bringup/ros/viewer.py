"""The `viewer` node: every MarkerArray topic in a browser."""

import math
import sys
import time
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from visualization_msgs.msg import Marker, MarkerArray

from bisn_bringup.scene import Scene
from bisn_core.health import Health, Level
from bisn_core.messages import stamp_ns
from bisn_core.ros.node import LATCHED, BisnNode
from bisn_core.ros.process import run_nodes
from bisn_core.shapes import Kind, Shape

_NEWEST = QoSProfile(depth=2)
_KINDS = {kind.value for kind in Kind}


class ViewerNode(BisnNode):
    """Shows the topics under its own namespace, in the `world` frame."""

    def __init__(self, **options: Any) -> None:
        super().__init__("viewer", **options)
        self._scene = Scene(
            self.parameter("http_port", 8080, "The port on 127.0.0.1; if it is taken, the next free one.")
        )
        self._markers: dict[str, dict[tuple[str, int], tuple[Shape, float]]] = {}  # with the time when each expires
        self._changed: set[str] = set()
        self.every(0.5, self._find_topics)
        self.every(1 / 30, self._draw)
        print(f"The viewer is at {self._scene.address}", file=sys.stderr)

    def _find_topics(self) -> None:
        for topic, kinds in self.get_topic_names_and_types():
            ours = (
                topic.startswith(self.get_namespace().rstrip("/") + "/")
                and "visualization_msgs/msg/MarkerArray" in kinds
            )
            if ours and topic not in self._markers and (publishers := self.get_publishers_info_by_topic(topic)):
                latched = all(info.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL for info in publishers)
                self._markers[topic] = {}
                self.subscribe(MarkerArray, topic, partial(self._on_markers, topic), LATCHED if latched else _NEWEST)

    def _on_markers(self, topic: str, message: MarkerArray) -> None:
        shown = self._markers[topic]
        for marker in message.markers:
            if marker.action == Marker.DELETEALL:
                shown.clear()
            elif marker.action == Marker.DELETE:
                shown.pop((marker.ns, marker.id), None)
            elif marker.type in _KINDS and marker.header.frame_id == "world":
                expires_s = time.monotonic() + (stamp_ns(marker.lifetime) / 1e9 or math.inf)
                shown[marker.ns, marker.id] = _shape(marker), expires_s
        self._changed.add(topic)

    def _draw(self) -> None:
        now_s = time.monotonic()
        for topic, shown in self._markers.items():
            for key in [key for key, (_, expires_s) in shown.items() if expires_s < now_s]:
                del shown[key]
                self._changed.add(topic)
        while self._changed:
            topic = self._changed.pop()
            self._scene.show(topic, [shape for shape, _ in self._markers[topic].values()])

    def health(self) -> list[Health]:
        return [Health("server", Level.OK, self._scene.address, {t: len(shown) for t, shown in self._markers.items()})]

    def close(self) -> None:
        self._scene.close()


def _shape(marker: Marker) -> Shape:
    def xyz(vector: Any) -> tuple[float, float, float]:
        return vector.x, vector.y, vector.z

    turn, color = marker.pose.orientation, marker.color
    return Shape(
        marker.ns,
        marker.id,
        Kind(marker.type),
        xyz(marker.pose.position),
        xyz(marker.scale),
        (color.r, color.g, color.b, color.a),
        (turn.w, *xyz(turn)),
        marker.text,
        [xyz(point) for point in marker.points],
    )


def main() -> int:
    return run_nodes(ViewerNode)
