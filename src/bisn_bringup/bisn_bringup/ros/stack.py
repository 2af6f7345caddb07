"""The `stack` executable: sink, decoder and tracker in one process, handing data on without DDS."""

from bisn_compression.ros.decoder import DecoderNode
from bisn_core.ros.process import run_nodes
from bisn_driver.ros.sink import SinkNode
from bisn_tracking.ros.tracker import TrackerNode


def main() -> int:
    return run_nodes(SinkNode, DecoderNode, TrackerNode)
