"""Subscribes to what an RViz layout shows, and at Ctrl-C prints a digest of each message: view_from_afar.py LAYOUT"""

import hashlib
import json
import sys
from functools import partial
from pathlib import Path

import yaml
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from bisn_core.ros.node import LATCHED, STREAM, BisnNode
from bisn_core.ros.process import run_nodes


class View(BisnNode):
    def __init__(self, **options):
        super().__init__("view", **options)
        layout, self.seen = yaml.safe_load(Path(sys.argv[1]).read_text())["Visualization Manager"], {}
        for topic in (display["Topic"] for display in layout["Displays"]):
            qos = LATCHED if topic["Durability Policy"] == "Transient Local" else STREAM
            self.subscribe(MarkerArray, topic["Value"], partial(self.note, topic["Value"]), qos, raw=True)
        frame = layout["Views"]["Current"]["Target Frame"]
        self.subscribe(TFMessage, "/tf", lambda data: frame.encode() in data and self.note(frame, data), raw=True)

    def note(self, name, data):
        stamp = data[8:16].hex()  # of the first marker or transform
        self.seen.setdefault(name, {}).setdefault(stamp, []).append(hashlib.sha256(data.rstrip(b"\0")).hexdigest()[:16])

    def close(self):
        print(json.dumps(self.seen))


if __name__ == "__main__":
    sys.exit(run_nodes(View))
