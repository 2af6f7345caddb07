"""A test that replays a bag through the real decoder and tracker. `bisn demo` makes this bag."""

import subprocess

import rclpy
from geometry_msgs.msg import Vector3Stamped

RIG, BAG = "full_body", "bisn-demo/bag"


def test_the_chest_stays_upright():
    rclpy.init()
    node, gravity = rclpy.create_node("test_replay"), []
    node.create_subscription(Vector3Stamped, "/subject/chest/gravity", lambda m: gravity.append(m.vector), 10_000)
    with subprocess.Popen(["bisn", "run", "--rig", RIG, "--bag", BAG, "--speed", "4"]) as replay:
        while replay.poll() is None:  # it ends with the bag
            rclpy.spin_once(node, timeout_sec=0.1)
    rclpy.shutdown()

    assert replay.returncode == 0
    assert len(gravity) > 300
    assert max(vector.z for vector in gravity) < -9.5
