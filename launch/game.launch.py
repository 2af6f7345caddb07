"""The flight game and its four views: ros2 launch bisn_bringup game.launch.py port:=/dev/ttyUSB0"""

from bisn_bringup.applications import GAME_LAYOUTS, application_plan, source_arguments
from bisn_bringup.launching import Arguments, Plan, Values, flag, launch_description, stack_from

ARGUMENTS: Arguments = source_arguments(rig="broomstick", motion="player")


def plan(values: Values) -> Plan:
    stack = stack_from(values)
    viewer = [stack.node("bisn_bringup", "viewer", facing="around")] if flag(values, "view") else []
    return application_plan({**values, "view": "false"}, [stack.node("bisn_apps", "game"), *viewer], GAME_LAYOUTS)


def generate_launch_description() -> object:
    return launch_description(ARGUMENTS, plan)
