"""The `bisn` command itself."""

import os
import subprocess
import sys

import pytest

from bisn_bringup.cli.main import VERBS
from support import bisn, write_rig

HEAVY = {"numpy", "pydantic", "rclpy", "scipy"}


def python(code, **environment):
    kept = {name: value for name, value in os.environ.items() if name != "ROS_AUTOMATIC_DISCOVERY_RANGE"}
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=kept | environment)


def test_help_for_every_verb_imports_nothing_heavy():
    ran = python(
        "import contextlib, sys\n"
        "from bisn_bringup.cli.main import VERBS, main\n"
        "for words in [[], *([verb] for verb in VERBS)]:\n"
        "    with contextlib.suppress(SystemExit): main([*words, '--help'])\n"
        f"    assert not {HEAVY} & set(sys.modules), words\n"
    )
    assert ran.returncode == 0, ran.stderr
    assert all(f"usage: bisn {verb}" in ran.stdout for verb in VERBS)


@pytest.mark.parametrize(("given", "used"), [(None, "LOCALHOST"), ("OFF", "OFF")])
def test_dds_stays_local_unless_the_environment_says_otherwise(given, used):
    code = "import os; from bisn_bringup.cli.main import main; main(['check'])\n"
    code += "print(os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'])"
    assert python(code, **({"ROS_AUTOMATIC_DISCOVERY_RANGE": given} if given else {})).stdout.strip() == used


def test_without_ros_the_offline_verbs_work_and_the_others_say_why_not(tmp_path):
    ran = python(
        "import os, sys\n"
        "sys.modules['rclpy'] = sys.modules['bisn_interfaces'] = None\n"  # as where they are not installed
        f"os.chdir({str(tmp_path)!r})\n"
        "from bisn_bringup.cli.main import main\n"
        "assert main('simulate --rig seven_node --seconds 2 -o a.csv'.split()) == 0\n"
        "assert main('track a.csv --rig seven_node -o poses.bag'.split()) == 0\n"
        "assert main(['demo']) == 2\n"
    )
    assert ran.returncode == 0, ran.stderr
    assert "needs ROS 2" in ran.stderr


def test_a_reader_that_has_gone_causes_no_traceback():
    command = [sys.executable, "-m", "bisn_bringup", "check", "--rig", "pendulum"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 0)


def test_a_wrong_argument_gets_one_line():
    ran = bisn("demo", "--loss", "2")
    assert (ran.status, ran.err.count("\n")) == (2, 1)
    assert "--loss: must be from 0 to 1" in ran.err


@pytest.mark.parametrize("verb", ["demo", "run"])
def test_an_unreadable_rig_or_a_recording_that_does_not_fit_gets_one_message(verb, tmp_path):
    pytest.importorskip("rclpy", reason="needs ROS 2")
    (tmp_path / "other.csv").write_text("time,a.ax,a.ay,a.az\n0,0,0,9.8\n0.01,0,0,9.8\n")
    rig = write_rig(tmp_path, ["pelvis", "head"])
    for words, named in (((tmp_path / "none.yaml",), "none.yaml"), ((rig,), "pelvis")):
        ran = bisn(verb, "--rig", *words, "--recording", tmp_path / "other.csv")
        assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1)
        assert named in ran.err
