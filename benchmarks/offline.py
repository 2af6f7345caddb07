"""The time and memory of whole `bisn` commands. Takes about three minutes, and 2.5 GB of temporary files."""

import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import print_table

BISN = [sys.executable, "-m", "bisn_bringup"]
# The plain way: load the table, run vqf on each sensor, and save as many columns.
PLAIN = """
import sys, numpy as np, vqf
table = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1)
columns = [table[:, :1]]
for at in range(1, table.shape[1], 6):
    q = vqf.VQF(0.01).updateBatch(table[:, at + 3 : at + 6].copy(), table[:, at : at + 3].copy())["quat6D"]
    w, x, y, z = q.T
    columns += [q, -9.81 * np.c_[2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)]]
np.savetxt(sys.argv[2], np.hstack(columns), "%.6f", ",")
"""


def measure(*command: object, repeats: int = 1) -> tuple[float, float]:
    """Median seconds on the wall, and peak resident megabytes."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        times.append(time.perf_counter() - start)
        assert status == 0, command
    return statistics.median(times), usage.ru_maxrss / 1024


def repeated(source: Path, target: Path, times: int) -> Path:
    """The same readings again and again, on a clock that runs on. It streams: children inherit our peak memory."""
    numbers = itertools.count()
    with target.open("w") as file:
        for turn in range(times):
            with source.open() as rows:
                header = next(rows)
                file.write("" if turn else header)
                file.writelines(f"{next(numbers) / 100:.2f},{row.partition(',')[2]}" for row in rows)
    return target


def main(folder: Path) -> None:
    def walk(seconds: int) -> Path:
        measure(*BISN, "simulate", "--rig", "full_body", "--seconds", seconds, "-o", folder / f"{seconds}.csv")
        return folder / f"{seconds}.csv"

    def track(path: Path, repeats: int) -> tuple[float, float]:
        return measure(*BISN, "track", path, "--rig", "full_body", "-o", folder / "out.csv", repeats=repeats)

    short, long = walk(10), walk(1000)
    rows = [
        ["`bisn --help`", *measure(*BISN, "--help", repeats=9)],
        ["Baseline: `python -c pass`", *measure(sys.executable, "-c", "pass", repeats=9)],
        ["`bisn track`, 10 s", *track(short, 5)],
        ["`bisn track`, 1,000 s", *track(long, 3)],
        [
            "Baseline: numpy's text I/O and vqf alone, 1,000 s",
            *measure(sys.executable, "-c", PLAIN, long, folder / "out.csv"),
        ],
    ]
    if "quick" not in sys.argv:
        rows.append(["`bisn track`, 10,000 s", *track(repeated(long, folder / "longer.csv", 10), 1)])
    print_table("Whole commands; 16 IMUs at 100 Hz, CSV to CSV", ["Command", "Seconds", "Peak MB"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
