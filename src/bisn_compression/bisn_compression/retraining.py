"""When to train, and on what: a sliding window of samples, and the overhearing that succeeded."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bisn_compression.training import MIN_ROWS, Job, Outcome
from bisn_core import payloads
from bisn_core.arrays import Floats, Ints
from bisn_core.rig import Rig
from bisn_core.rounds import ModelUpdate
from bisn_core.units import MISSING_COUNT

_FIRST_WAIT_S = 2  # the waits double from this
_LONGEST_WAIT_S = 64
_SHORTEST_LIFE_S = 10  # a model is expected to serve until the next training, and at least this long
_SURGE, _SURGE_S = 1.25, 3  # so many times the usual bytes, for so long, show a new kind of motion
_MOST_VALUES = 1_000_000  # in a window, so that a large or fast rig trains in seconds too


class Retrainer:
    """Time passes in key intervals, of about a second, so that a new model starts with a key block."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._interval = rig, payloads.key_interval(rig)
        self._channels = [len(sensor.columns) for sensor in rig.sensors]
        rows = max(2 * MIN_ROWS, min(rig.compression.window_s * rig.rate_hz, _MOST_VALUES / sum(self._channels)))
        self._window: deque[Sequence[Ints | None]] = deque(maxlen=int(np.ceil(rows / rig.samples_per_block)))
        self._seconds: deque[int] = deque(maxlen=max(1, (self._window.maxlen or 0) // self._interval))  # their bytes
        self._usual_bytes = float("inf")  # a second, in the window of the last training
        self._blocks = self._bytes = self._waited_s = self._surged_s = 0
        self._wait_s = _FIRST_WAIT_S
        self._chances, self._heard = np.zeros((2, len(rig.sensors), len(rig.sensors)))

    def observe(self, counts: Sequence[Ints | None], sent: Mapping[int, bytes], model: ModelUpdate | None) -> None:
        """Take one block: each node's counts, if they came, and the live payloads."""
        self._window.append(counts)
        for sensor, payload in sent.items():
            self._bytes += len(payload)
            if model and (overhears := model.nodes[sensor].overhears):
                used = payloads.leans_on(payload, overhears)
                for source in overhears:
                    self._chances[sensor, source] += 1
                    self._heard[sensor, source] += source in used
        self._blocks += 1
        if self._blocks % self._interval == 0:
            self._end_second()

    def _end_second(self) -> None:
        self._seconds.append(self._bytes)
        self._surged_s = self._surged_s + 1 if self._bytes > _SURGE * self._usual_bytes else 0
        self._waited_s, self._bytes = self._waited_s + 1, 0
        if self._surged_s == _SURGE_S:  # start again, on the new motion alone
            self._wait_s = self._waited_s = _FIRST_WAIT_S
            while len(self._window) > _SURGE_S * self._interval:
                self._window.popleft()
            while len(self._seconds) > _SURGE_S:
                self._seconds.popleft()

    @property
    def has_enough(self) -> bool:
        return len(self._window) * self._rig.samples_per_block >= MIN_ROWS

    @property
    def is_due(self) -> bool:
        return self._waited_s >= self._wait_s and self.has_enough

    def job(self, current: ModelUpdate | None) -> "PendingJob":
        """Start a training. This is quick: the work of joining the window is left to `PendingJob.ready`."""
        self._waited_s, self._wait_s = 0, min(2 * self._wait_s, _LONGEST_WAIT_S)
        self._usual_bytes, self._surged_s = float(np.mean(self._seconds or [np.inf])), 0
        rig = self._rig
        lifetime = max(self._wait_s, _SHORTEST_LIFE_S) * self._interval / len(self._window)
        job = Job(
            (), rig.samples_per_block, rig.compression, current, lifetime, rig.radio.payload_bytes, self._shares()
        )
        return PendingJob(job, list(self._window), self._channels)

    def finished(self, outcome: Outcome) -> None:
        """While new models pay, the next is sought within a window's time."""
        if outcome.worthwhile:
            self._wait_s = min(self._wait_s, max(_FIRST_WAIT_S, round(self._rig.compression.window_s)))

    def _shares(self) -> Floats:
        """A link that is not in use is taken for an average one, and old evidence fades, so that it is tried again."""
        overall = (self._heard.sum() + 10) / (self._chances.sum() + 10)
        shares = (self._heard + 20 * overall) / (self._chances + 20)
        self._heard, self._chances = self._heard / 2, self._chances / 2
        return shares


class PendingJob:
    def __init__(self, job: Job, blocks: list[Sequence[Ints | None]], channels: list[int]) -> None:
        self._job, self._blocks, self._channels = job, blocks, channels

    def ready(self) -> Job:
        rows = self._job.block_rows
        windows = [np.full((len(self._blocks), rows, width), MISSING_COUNT, np.int32) for width in self._channels]
        for at, block in enumerate(self._blocks):
            for window, counts in zip(windows, block, strict=True):
                if counts is not None:
                    window[at, : len(counts)] = counts[:rows]
        return replace(self._job, counts=[window.reshape(-1, window.shape[2]) for window in windows])
