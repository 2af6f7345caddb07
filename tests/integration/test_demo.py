"""From the simulator's serial bytes to gravity, through the real nodes."""

import json
import subprocess

from PIL import Image

from support import bisn


def test_the_demo_delivers_every_sample_and_its_bag_replays_bit_for_bit(ros, tmp_path):
    from bisn_interfaces.msg import Samples
    from geometry_msgs.msg import Vector3Stamped

    live = ros.collect(Samples, "/subject/samples", raw=True)
    gravity = ros.collect(Vector3Stamped, "/subject/pelvis/gravity")
    demo = ros.bisn("demo", "--seconds", 5, "--out", tmp_path, "--json", stdout=subprocess.PIPE)
    ros.until(lambda: demo.poll() is not None)
    summary = json.load(demo.stdout)
    assert (summary["samples_sent"], summary["samples_received"], summary["samples_wrong"]) == (8000, 8000, 0)
    assert summary["bits_per_value"] < 10
    assert summary["gravity_error_deg"] < 2
    assert len(gravity) == 500
    assert abs(gravity[100].vector.z + 9.81) < 0.02
    with Image.open(summary["animation"]) as animation:
        assert animation.n_frames > 30

    first = list(live)
    live.clear()
    replay = ros.bisn("run", "--rig", "full_body", "--bag", summary["bag"], "--speed", 4)
    ros.until(lambda: replay.poll() is not None)
    assert replay.returncode == 0
    assert live == first


def test_a_replay_that_is_faster_than_the_tracker_loses_nothing(ros, tmp_path):
    from bisn_interfaces.msg import Pose

    assert bisn("simulate", "--rig", "full_body", "--seconds", 30, "-o", tmp_path / "walk.csv").status == 0
    poses = ros.collect(Pose, "/subject/pose")
    replay = ros.bisn("run", "--rig", "full_body", "--recording", tmp_path / "walk.csv", "--speed", 100)
    ros.until(lambda: replay.poll() is not None)
    assert sum(len(pose.stamps_ns) for pose in poses) == 3000
