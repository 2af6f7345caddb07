"""What a bag or a recording gives to play, in order of time."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from bisn_core.formats import read_blocks
from bisn_core.messages import SampleBlock, samples_message
from bisn_core.recording import in_blocks
from bisn_core.rig import Rig

TYPES = {"bisn_interfaces/msg/Packets": "packets", "bisn_interfaces/msg/Model": "model"}


@dataclass(frozen=True)
class Event:
    time_ns: int
    topic: str
    data: bytes


def holds_packets(path: str) -> bool:
    from rosbags.rosbag2 import Reader

    if not (Path(path, "metadata.yaml").is_file() or path.endswith((".mcap", ".db3"))):
        return False
    with Reader(path) as bag:
        return any(TYPES.get(connection.msgtype) == "packets" for connection in bag.connections)


def packet_events(path: str) -> Iterator[Event]:
    from rosbags.rosbag2 import Reader

    with Reader(path) as bag:
        for connection, time_ns, data in bag.messages([c for c in bag.connections if c.msgtype in TYPES]):
            yield Event(time_ns, TYPES[connection.msgtype], bytes(data))


def sample_events(path: str, rig: Rig) -> Iterator[Event]:
    """A recording that counts from zero is stamped from now on."""
    index, shift_ns = 0, None
    for block in in_blocks(read_blocks(path, rig), max(1, round(rig.rate_hz / 30))):
        if shift_ns is None:
            shift_ns = time.time_ns() - int(block.time_ns[0]) if block.time_ns[0] < 10**17 else 0
        stamped = replace(block, time_ns=block.time_ns + shift_ns)
        yield Event(int(stamped.time_ns[-1]), "samples", samples_message(SampleBlock(stamped, index)))
        index += len(block)
