"""What holds for the sink, the decoder and the tracker alike."""

import pytest

from support import write_rig

pytest.importorskip("rclpy", reason="needs ROS 2")
from bisn_interfaces.msg import Packet, Packets, Samples
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Vector3Stamped
from rcl_interfaces.srv import DescribeParameters, ListParameters
from rosgraph_msgs.msg import Clock

STAGES = {"sink": "bisn_driver", "decoder": "bisn_compression", "tracker": "bisn_tracking"}


def test_nodes_describe_parameters_follow_sim_time_survive_nonsense_and_stop_cleanly(ros, tmp_path):
    rig = write_rig(tmp_path, ["pelvis"])
    more = {"sink": {"port": tmp_path / "none"}}
    nodes = [
        ros.start(package, name, rig=rig, use_sim_time=True, **more.get(name, {})) for name, package in STAGES.items()
    ]
    for name in STAGES:
        names = ros.call(ListParameters, f"/{name}/list_parameters").result.names
        described = ros.call(DescribeParameters, f"/{name}/describe_parameters", names=names).descriptors
        assert {"rig", "use_sim_time"} <= set(names)
        assert {each.name for each in described if not each.description} <= {"use_sim_time"}

    clock, reports = ros.publisher(Clock, "/clock"), ros.collect(DiagnosticArray, "/diagnostics")
    ticking = ros.node.create_timer(0.1, lambda: clock.publish(Clock(clock=Time(sec=42))))
    ros.until(lambda: len({report.status[0].name for report in reports if report.header.stamp.sec == 42}) == 3)
    ticking.cancel()

    gravity = ros.collect(Vector3Stamped, "/test/pelvis/gravity")
    packets, samples = ros.publisher(Packets, "/test/packets"), ros.publisher(Samples, "/test/samples")
    packets.publish(Packets(period_s=float("nan"), packets=[Packet(sensor=99), Packet(payload=[255] * 300)]))
    samples.publish(Samples(sensors=["pelvis"], stamps_ns=[1, 2], values=[1.0]))
    ros.until(lambda: "`values` has 1 numbers" in ros.said("/tracker: node"))
    stamps = iter(range(10**9, 10**12, 10**7))
    upright = [0.0, 0.0, 9.81, 0.0, 0.0, 0.0, *[float("nan")] * 3]
    ros.until(lambda: samples.publish(Samples(sensors=["pelvis"], stamps_ns=[next(stamps)], values=upright)) or gravity)
    assert gravity[0].vector.z == pytest.approx(-9.81, abs=0.01)
    assert [ros.stop(node) for node in nodes] == [0, 0, 0]
