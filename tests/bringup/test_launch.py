"""The launch files: all that they name exists, and they run wherever `launch_ros` is installed."""

import configparser
import importlib.util
import re
import runpy
import shutil
from functools import partial
from pathlib import Path

import pytest
import yaml

from bisn_core import BisnError
from support import ROOT

LAUNCH_FILES = sorted((ROOT / "launch").glob("*.launch.py"))


def plan_of(path, **given):
    launch = runpy.run_path(str(path))
    return launch["plan"]({name: given.get(name, default) for name, (default, _) in launch["ARGUMENTS"].items()})


def declared_parameters(module):
    """Read from the source of a node and the ROS modules that it imports: some start only with a user's files."""
    source = (ROOT / "src" / module.partition(".")[0] / module.replace(".", "/")).with_suffix(".py").read_text()
    imported = map(declared_parameters, re.findall(r"(?m)^from (bisn_\w+\.ros\.\w+) import", source))
    return {"use_sim_time", *re.findall(r'\.parameter\(\s*"(\w+)"', source)}.union(*imported)


@pytest.mark.parametrize("single_process", ["true", "false"])
@pytest.mark.parametrize("path", LAUNCH_FILES, ids=lambda path: path.name)
def test_every_executable_parameter_and_file_exists(path, single_process, tmp_path):
    (tmp_path / "walk.csv").write_text("time,a.ax,a.ay,a.az\n0,0,0,9.8\n")
    everything = dict.fromkeys(["rviz", "view", "posture", "locator"], "true")
    files = {"bag": str(tmp_path / "walk.csv"), "actions": str(tmp_path / "walk.csv"), "record": str(tmp_path / "bag")}
    plan = plan_of(path, single_process=single_process, **everything, **files)
    assert plan.nodes
    for node in plan.nodes:
        setup = configparser.ConfigParser()
        setup.read(ROOT / "src" / node.package / "setup.cfg")
        script = f"{node.executable} = {node.package}.ros.{node.executable}:main"
        assert script in setup["options.entry_points"]["console_scripts"]
        assert set(node.parameters) <= declared_parameters(f"{node.package}.ros.{node.executable}")
        assert "rig" not in node.parameters or Path(node.parameters["rig"]).is_file()
    assert plan.rviz
    for *_, layout in plan.rviz:
        assert (
            yaml.safe_load(Path(layout).read_text())["Visualization Manager"]["Global Options"]["Fixed Frame"]
            == "world"
        )


def test_a_layout_follows_the_rigs_name():
    [(*_, layout)] = plan_of(ROOT / "launch/sim.launch.py", rig="pendulum", rviz="true").rviz
    assert "/pendulum/skeleton" in Path(layout).read_text()


def test_the_schedule_leaves_the_fall_alarms_sensors_awake():
    plan = plan_of(ROOT / "launch/live.launch.py", actions="model.npz", schedule="true", posture="true")
    assert [node.parameters["keep_awake"] for node in plan.nodes if node.executable == "actions"] == [
        "trunk,thigh,shin"
    ]


def test_a_bad_argument_is_refused_before_anything_starts():
    live = partial(plan_of, ROOT / "launch/live.launch.py")
    with pytest.raises(BisnError, match="view:=maybe: expected true or false"):
        live(view="maybe")
    with pytest.raises(BisnError, match=r"nowhere\.yaml: cannot be read"):
        live(rig="nowhere.yaml")


@pytest.mark.skipif(not (shutil.which("ros2") and importlib.util.find_spec("launch_ros")), reason="needs ros2 launch")
def test_ros2_launch_simulates_records_and_replays(ros, tmp_path):
    from geometry_msgs.msg import Vector3Stamped

    gravity = ros.collect(Vector3Stamped, "/subject/pelvis/gravity")
    for name, *arguments in (("sim", "seconds:=4", f"record:={tmp_path}/bag"), ("replay", f"bag:={tmp_path}/bag")):
        gravity.clear()
        launch = ros.spawn(["ros2", "launch", ROOT / f"launch/{name}.launch.py", "rviz:=false", *arguments])
        ros.until(lambda launch=launch: launch.poll() is not None)
        assert launch.returncode == 0
        assert gravity[len(gravity) // 2].vector.z == pytest.approx(-9.81, abs=0.1)
