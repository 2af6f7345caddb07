"""What the live benchmarks share: the tests' harness of real processes, and a meter for them."""

import os
import sys
import time
from collections.abc import Iterable
from pathlib import Path

import psutil

from common import ROOT

os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.append(str(ROOT / "tests"))
from bisn_core import load_rig
from support import write_rig
from support.live import Live, node_process

__all__ = ["STAGES", "Live", "cpu_percent", "human_rig", "node_process", "wait"]

STAGES = ("sink", "decoder", "tracker")


def wait(live: Live, seconds: float) -> None:
    end = time.monotonic() + seconds
    live.until(lambda: time.monotonic() > end, seconds + 60)


def cpu_percent(live: Live, processes: Iterable[psutil.Process], seconds: float) -> list[float]:
    """Each process's share of one core over the next seconds, with all its threads and children."""
    watched = list(processes)

    def used() -> list[float]:
        return [sum(sum(p.cpu_times()[:4]) for p in (top, *top.children(recursive=True))) for top in watched]

    before, start = used(), time.monotonic()
    wait(live, seconds)
    return [100 * (now - then) / (time.monotonic() - start) for then, now in zip(before, used(), strict=True)]


def human_rig(folder: Path, sensors: int, rate_hz: float, name: str = "subject") -> Path:
    """IMUs on a person, one a link until every link has one."""
    links = load_rig("full_body").tree.names
    listed = [{"name": f"imu{i}", "link": links[i % len(links)]} for i in range(sensors)]
    (folder / name).mkdir(exist_ok=True)
    return write_rig(folder / name, listed, name=name, rate_hz=rate_hz)
