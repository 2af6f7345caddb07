"""`bisn simulate`."""

import argparse
from contextlib import suppress
from pathlib import Path

from bisn_core.command import Result, add_rig, number_in, with_progress
from bisn_core.errors import BisnError

_WRITTEN_S = 20.0


def add_source(parser: argparse.ArgumentParser) -> None:
    """The arguments that choose what the simulated nodes read and how the radio behaves."""
    what = parser.add_mutually_exclusive_group()
    what.add_argument("--recording", metavar="F", help="play this recording")
    what.add_argument("--motion", metavar="M", help="standing, walking, sitting, leg_raise, pendulum or a .bvh file")
    parser.add_argument("--seconds", metavar="S", type=number_in(0.1, 86_400), help="stop after this long")
    parser.add_argument("--loss", metavar="P", type=number_in(0, 1), default=0.0, help="chance of losing each frame")
    parser.add_argument("--seed", type=int, default=0, help="for noise, biases and loss")


def configure(parser: argparse.ArgumentParser) -> None:
    add_rig(parser)
    add_source(parser)
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--port", metavar="PATH", help="play the nodes and the sink radio behind a pty, linked here")
    where.add_argument("-o", "--output", metavar="F.csv", help="write the simulated readings to a file instead")


def run(arguments: argparse.Namespace) -> Result:
    return _write(arguments) if arguments.output else _serve(arguments)


def _write(arguments: argparse.Namespace) -> Result:
    from bisn_core import load_rig
    from bisn_core.files import refuse_overwriting
    from bisn_core.tables import table_writer
    from bisn_core.units import COLUMNS
    from bisn_sim.motions import generated_motion
    from bisn_sim.readings import Flaws, reading_blocks

    if arguments.recording:
        raise BisnError("-o writes a simulated motion; to rewrite a recording, use `bisn convert`")
    refuse_overwriting(arguments.output, arguments.rig, arguments.motion)
    rig, seconds, rows = load_rig(arguments.rig), arguments.seconds or _WRITTEN_S, 0
    motion = generated_motion(rig, arguments.motion, seconds)
    names = [f"{sensor.name}.{COLUMNS[column]}" for sensor in rig.sensors for column in sensor.columns]
    cells = [9 * i + column for i, sensor in enumerate(rig.sensors) for column in sensor.columns]
    with table_writer(arguments.output, names, "%.7g") as write:
        for block in with_progress(reading_blocks(rig, motion, seconds, Flaws(seed=abs(arguments.seed))), "simulate"):
            write(block.time_ns, block.values.reshape(len(block), -1)[:, cells])
            rows += len(block)
    return Result(f"Wrote {rows:,} simulated rows to {arguments.output}.", {"output": arguments.output, "rows": rows})


def _serve(arguments: argparse.Namespace) -> Result:
    from bisn_core import load_rig
    from bisn_sim.device import play
    from bisn_sim.network import Network
    from bisn_sim.source import open_source

    rig, seed = load_rig(arguments.rig), abs(arguments.seed)
    source = open_source(
        rig, recording=arguments.recording, motion=arguments.motion, seconds=arguments.seconds, seed=seed
    )
    network = Network(rig, source, loss=arguments.loss, seed=seed)
    with suppress(KeyboardInterrupt):
        play(network, Path(arguments.port))
    return Result(f"The simulated nodes sent {network.bytes_on_air:,} bytes.", {"bytes_on_air": network.bytes_on_air})
