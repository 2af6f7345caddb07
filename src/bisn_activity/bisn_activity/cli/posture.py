"""`bisn posture`."""

import argparse
import logging

from bisn_activity.cli import blaming
from bisn_core.command import Result, add_rig, with_progress


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", metavar="F")
    add_rig(parser)
    parser.add_argument("--table", metavar="T", help="a posture table (default: the seven usual postures)")
    parser.add_argument("--method", choices=["default", "paper"], default="default", help="paper: as published")


def run(arguments: argparse.Namespace) -> Result:
    from bisn_activity.postures.falls import Fall
    from bisn_activity.postures.monitor import Posture, PostureMonitor
    from bisn_activity.postures.table import load_posture_table
    from bisn_core import load_rig, read_blocks

    rig, table = load_rig(arguments.rig), load_posture_table(arguments.table)
    with blaming(arguments.rig):
        monitor = PostureMonitor(rig, table, method=arguments.method)
    events, last_ns = [], 0
    for block in with_progress(read_blocks(arguments.recording, rig), "Reading"):
        events += monitor.update(block)
        last_ns = int(block.time_ns[-1]) if len(block) else last_ns
    events += monitor.finish()
    for item in monitor.health():
        logging.getLogger(__name__).warning("%s %s", item.subject, item.message)

    changes = [event for event in events if isinstance(event, Posture)]
    changes = [change for i, change in enumerate(changes) if not i or change.name != changes[i - 1].name]
    ends_ns = [*(change.time_ns for change in changes[1:]), last_ns]
    segments = [
        {"start": change.time_ns / 1e9, "end": max(end_ns, change.time_ns) / 1e9, "posture": change.name}
        for change, end_ns in zip(changes, ends_ns, strict=False)
    ]
    falls = [event.time_ns / 1e9 for event in events if isinstance(event, Fall)]
    lines = [f"{segment['start']:9.2f} to {segment['end']:9.2f} s  {segment['posture']}" for segment in segments]
    lines += [f"Fall at {time_s:.2f} s." for time_s in falls] or ["No fall."]
    return Result("\n".join(lines), {"segments": segments, "falls": falls})
