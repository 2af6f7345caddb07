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

_PROFILES = Path(__file__).parents[1] / "data"
_PROFILE_VARIABLE = "FASTDDS_DEFAULT_PROFILES_FILE"  # only Fast DDS 3 reads it, and only that understands the files


def start_ros(context: Any = None, args: list[str] | None = None, *, bulk: bool = False) -> None:
    """Without rclpy's signal handlers, and with a Fast DDS profile of ours unless the user has one."""
    os.environ.setdefault("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")  # no shared memory; a LOCALHOST range ignores this
    named = os.environ.get(_PROFILE_VARIABLE) or os.environ.get("FASTRTPS_DEFAULT_PROFILES_FILE")
    is_ours = Path(named).parent == _PROFILES if named else not Path("DEFAULT_FASTDDS_PROFILES.xml").exists()
    if is_ours:
        os.environ[_PROFILE_VARIABLE] = str(_PROFILES / ("fastdds_bulk.xml" if bulk else "fastdds.xml"))
    rclpy.init(args=args, context=context, signal_handler_options=SignalHandlerOptions.NO)


def new_executor(context: Any = None) -> Any:
    """The events executor where rclpy has it: it wakes several times faster than the default."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor(context=context)
    return EventsExecutor(context=context)


def run_nodes(*makers: Callable[..., BisnNode], bulk: bool = False) -> int:
    """Make the nodes, spin them and close them. Gives the exit status. `bulk` is for readers of every topic."""
    process = Process()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: process.end())
    try:
        with ExitStack() as cleanup:
            start_ros(bulk=bulk)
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
