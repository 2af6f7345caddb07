"""Compression of the public recordings beside general codecs, and its speed.

python benchmarks/compression.py [sizes] [errors] [speed]
"""

import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path

import numpy as np
from pcodec import ChunkConfig, standalone

from bisn_compression import compress
from bisn_compression.decoder import Decoder
from bisn_compression.network import IdealNetwork
from bisn_compression.training import Job, train
from bisn_core import load_rig, read_recording
from bisn_core.compression import Compression
from bisn_core.recording import to_counts
from bisn_core.rounds import Packet, Round
from common import exported, print_table

FLAC = "flac -8 --totally-silent -c --no-padding --no-seektable --force-raw-format --endian=little --sign=signed --bps=16"


def with_settings(rig, **settings):
    return rig.changed(compression=Compression(**settings))


def node_counts(path, rig):
    table = to_counts(read_recording(path, rig).values, rig)
    return [table[:, i, sensor.columns] for i, sensor in enumerate(rig.sensors)]


def flac_bytes(counts):
    command = [*FLAC.split(), f"--channels={counts.shape[1]}", "--sample-rate=44100", "-"]
    return len(subprocess.check_output(command, input=counts.astype("<i2").tobytes()))


def zlib_bytes(counts, rate_hz):
    rows = round(4 * rate_hz)
    return sum(
        len(zlib.compress(counts[at : at + rows].astype("<i2").tobytes(), 9)) for at in range(0, len(counts), rows)
    )


def pcodec_bytes(counts):
    return sum(len(standalone.simple_compress(column.astype(np.int16), ChunkConfig())) for column in counts.T)


def run(network, counts, rows):
    return [network.send([part[at : at + rows] for part in counts]) for at in range(0, len(counts[0]), rows)]


def bytes_on_air(rig, counts):
    network = IdealNetwork(rig)
    run(network, counts, rig.samples_per_block)
    return sum(network.node_bytes) + network.model_bytes


def size_rows(name, scratch):
    rig, totals = load_rig(exported(name) / "rig.yaml"), []

    def row(title, values, *sizes):
        return (
            title,
            *(f"{8 * size / values:.2f}" for size in sizes),
            *(f"{size / sizes[2]:.3f}" for size in sizes[-2:]),
        )

    for path in sorted(exported(name).glob("*.csv")):
        counts, ours = node_counts(path, rig), compress(path, rig, scratch)
        totals.append(
            (
                sum(part.size for part in counts),
                sum(zlib_bytes(part, rig.rate_hz) for part in counts),
                sum(map(pcodec_bytes, counts)),
                sum(map(flac_bytes, counts)),
                bytes_on_air(with_settings(rig, scheme="published", plan="tree"), counts),
                sum(ours.node_bytes) + ours.model_bytes,
                ours.file_bytes,
            )
        )
        yield row(f"{name} {path.stem}", *totals[-1])
    if len(totals) > 1:
        yield row(f"**{name}**", *np.sum(totals, 0))


def sizes():
    header = (
        "Recording",
        "zlib, 4 s",
        "pcodec",
        "FLAC -8",
        "Published",
        "On air",
        "File",
        "On air / FLAC",
        "File / FLAC",
    )
    with tempfile.TemporaryDirectory() as folder:
        rows = (row for name in ("hugadb", "full_body", "array") for row in size_rows(name, Path(folder, "f.bisn")))
        print_table("Bits a value", header, rows)


def errors():
    rig = load_rig(exported("full_body") / "rig.yaml")
    counts = [part[:3000] for part in node_counts(exported("full_body") / "stand_sit_walk.csv", rig)]
    values = sum(part.size for part in counts)
    rows = ((bound, 8 * bytes_on_air(with_settings(rig, max_error=bound), counts) / values) for bound in (0, 2, 8, 32))
    print_table("Bounded error, on the first 30 s of full_body", ("Counts", "Bits a value on air"), rows)


def least_seconds(work, times=3):
    def once():
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(times))


def decoding_seconds(rig, counts, model):
    rows = rig.samples_per_block
    rounds = [
        Round(
            1,
            n,
            0,
            rows,
            0.01,
            tuple(Packet(i, n, data) for i, data in sent.payloads.items()),
            model.id,
            sent.new_model,
        )
        for n, sent in enumerate(run(IdealNetwork(rig, model), counts, rows))
    ]

    def decode():
        decoder = Decoder(rig)
        assert all(decoder.decode(round_) for round_ in rounds)

    return least_seconds(decode)


def speed():
    rig = load_rig(exported("full_body") / "rig.yaml")
    counts = [part[6000:8000] for part in node_counts(exported("full_body") / "stand_sit_walk.csv", rig)]
    job = Job(counts, rig.samples_per_block, lifetime=1)
    model = train(job).model
    small = rig.changed(
        sensors=tuple(
            sensor.model_validate({"name": sensor.name, "link": sensor.link, "channels": ["accel"]})
            for sensor in rig.sensors[:8]
        ),
        radio=rig.radio.model_copy(update={"samples_per_packet": 1}),
    )
    few = [part[:, :3] for part in counts[:8]]
    rows = [
        ("Decoding 16 nodes × 6 channels at 100 Hz", f"{20 / decoding_seconds(rig, counts, model):.1f} × real time"),
        (
            "Encoding them",
            f"{20 / least_seconds(lambda: run(IdealNetwork(rig, model), counts, 10), 1):.1f} × real time",
        ),
        ("Training them on 20 s", f"{least_seconds(lambda: train(job)):.2f} s"),
        (
            "Decoding a round of 8 one-sample packets",
            f"{decoding_seconds(small, few, train(Job(few, 1)).model) / 2:.3f} ms",
        ),
    ]
    print_table("Speed on one core, walking in full_body", ("Work", "Speed"), rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("sizes", "errors", "speed"):
        {"sizes": sizes, "errors": errors, "speed": speed}[part]()
