"""`bisn track`."""

import argparse

from bisn_core.command import Result, add_rig, with_progress


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", metavar="F")
    add_rig(parser)
    parser.add_argument("-o", "--output", metavar="OUT", required=True, help="a .csv file")


def run(arguments: argparse.Namespace) -> Result:
    import numpy as np

    from bisn_core import load_rig, read_blocks
    from bisn_core.files import refuse_overwriting
    from bisn_core.tables import table_writer
    from bisn_tracking.tracker import Tracker

    rig = load_rig(arguments.rig)
    refuse_overwriting(arguments.output, arguments.recording, arguments.rig)
    tracker, rows = Tracker(rig), 0
    parts = "qw", "qx", "qy", "qz", "gravity_x", "gravity_y", "gravity_z"
    with table_writer(
        arguments.output, [f"{link}.{part}" for link in rig.tree.names for part in parts], "%.6f"
    ) as write:
        for block in with_progress(read_blocks(arguments.recording, rig), "Tracking"):
            estimates = tracker.update(block)
            write(estimates.time_ns, np.concatenate([estimates.world_from_link, estimates.gravity], -1))
            rows += len(block)
    return Result(f"Tracked {rows} rows into {arguments.output}.", {"rows": rows, "output": arguments.output})
