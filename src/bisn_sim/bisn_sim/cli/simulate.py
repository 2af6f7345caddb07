"""`bisn simulate`."""

import argparse
from contextlib import suppress
from pathlib import Path

from bisn_core.command import Result, add_rig, number_in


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
    parser.add_argument("--port", metavar="PATH", required=True, help="where to link the pty")


def run(arguments: argparse.Namespace) -> Result:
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
