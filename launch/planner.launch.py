"""The deployment planner, and a view of its newest plan: ros2 launch bisn_bringup planner.launch.py"""

from bisn_bringup.launching import VIEW_ARGUMENTS, Arguments, Plan, Values, flag, launch_description, wants_rviz
from bisn_bringup.processes import NodeSpec
from bisn_bringup.rviz import rviz_command

ARGUMENTS: Arguments = VIEW_ARGUMENTS


def plan(values: Values) -> Plan:
    viewers = [NodeSpec("bisn_bringup", "viewer")] if flag(values, "view") else []
    windows = [rviz_command(None, "planner")] if wants_rviz(values) else []
    return Plan("", [NodeSpec("bisn_deploy", "planner"), *viewers], windows)


def generate_launch_description() -> object:
    return launch_description(ARGUMENTS, plan)
