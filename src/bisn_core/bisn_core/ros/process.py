"""Running nodes as a process, until Ctrl-C."""

import gc
import os
import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from bisn_core.errors import BisnError
from bisn_core.ros.node import BisnNode, Process


def start_ros(context: Any = None, args: list[str] | None = None) -> None:
    """Without rclpy's signal handlers, and with the settings in fastdds.xml unless the user has a profile."""
    os.environ.setdefault("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")  # no shared memory; a LOCALHOST range ignores this
    if "FASTRTPS_DEFAULT_PROFILES_FILE" not in os.environ and not Path("DEFAULT_FASTDDS_PROFILES.xml").exists():
        # Only Fast DDS 3 reads this variable, and only it understands the file.
        os.environ.setdefault("FASTDDS_DEFAULT_PROFILES_FILE", str(Path(__file__).parents[1] / "data/fastdds.xml"))
    rclpy.init(args=args, context=context, signal_handler_options=SignalHandlerOptions.NO)


def new_executor(context: Any = None) -> Any:
    """The events executor where rclpy has it: it wakes several times faster than the default."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor(context=context)
    return EventsExecutor(context=context)


def run_nodes(*makers: Callable[..., BisnNode]) -> int:
    """Make the nodes, spin them and close them. Gives the exit status."""
    process = Process()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: process.end())
    try:
        with ExitStack() as cleanup:
            start_ros()
            cleanup.callback(rclpy.try_shutdown)
            nodes = []
            for make in makers:
                nodes.append(make(process=process))
                cleanup.callback(nodes[-1].destroy_node)
            executor = new_executor()
            cleanup.callback(executor.shutdown)
            gc.freeze()  # or a full collection would walk all modules, and stall a message for 50 ms
            for node in reversed(nodes):  # consumers start first, and close last
                cleanup.callback(node.close)
                node.start()
                executor.add_node(node)
            while not process.ending:
                executor.spin_once(timeout_sec=0.25)
    except BisnError as error:
        process.end(str(error))
    if process.refusal:
        print(f"bisn: {process.refusal}", file=sys.stderr)
    return 2 if process.refusal else 0
