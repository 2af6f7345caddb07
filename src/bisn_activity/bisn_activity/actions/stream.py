"""Cutting a stream into movements, and naming each."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bisn_activity.actions.model import ActionModel, Verdict
from bisn_activity.signals import length, present_mean
from bisn_activity.ticks import TICK_HZ, Ticker
from bisn_core.arrays import Floats
from bisn_core.recording import Recording

# A movement begins when any node's readings spread this much within half a second, and lasts while half as much.
START_M_S2, START_RAD_S = 0.5, 0.4
LONGEST_S = 15.0  # a longer movement, such as a walk, is named piece by piece
_SPREAD, _LEAD = TICK_HZ // 2, 3 * TICK_HZ // 2
_SHORTEST_NS = 700_000_000  # a single knock spreads the readings for half a second


@dataclass(frozen=True)
class Movement:
    start_ns: int
    end_ns: int
    verdict: Verdict


class ActionStream:
    """A movement ends after `pause_s` of stillness."""

    def __init__(self, model: ActionModel, *, cover: bool = False, pause_s: float = 2.0) -> None:
        self._model, self._cover, self._pause_ns = model, cover, round(pause_s * 1e9)
        self._ticker = Ticker()
        self._recent: deque[Floats] = deque(maxlen=_LEAD)
        self._clip: list[Floats] = []
        self._start_ns = self._active_ns = 0

    @property
    def moving(self) -> bool:
        return bool(self._clip)

    def update(self, block: Recording) -> list[Movement]:
        found = []
        for ticks in self._ticker.update(block.for_sensors(self._model.rig.sensor_names)):
            if ticks.fresh:
                found += self.finish()
                self._recent.clear()
            for time_ns, row, effort in zip(
                ticks.time_ns.tolist(), ticks.values, self._efforts(ticks.values), strict=True
            ):
                found += self._step(time_ns, row, effort)
        return found

    def finish(self) -> list[Movement]:
        """End the movement that is under way."""
        clip, self._clip = self._clip, []
        if not clip or self._active_ns - self._start_ns < _SHORTEST_NS:
            return []
        return [Movement(self._start_ns, self._active_ns, self._model.judge(np.array(clip), cover=self._cover))]

    def _step(self, time_ns: int, row: Floats, effort: float) -> list[Movement]:
        self._recent.append(row)
        if not self._clip:
            if effort > 1:
                self._clip, self._start_ns, self._active_ns = list(self._recent), time_ns, time_ns
            return []
        self._clip.append(row)
        if effort > 0.5:
            self._active_ns = time_ns
        over = time_ns - self._active_ns >= self._pause_ns or self._active_ns - self._start_ns >= LONGEST_S * 1e9
        return self.finish() if over else []

    def _efforts(self, values: Floats) -> list[float]:
        """For each new tick, the largest spread of any node, in units of the start's threshold."""
        before = [np.full_like(values[0], np.nan)] * _SPREAD + list(self._recent)
        windows = sliding_window_view(np.concatenate([before[1 - _SPREAD :], values]), _SPREAD, 0)
        spread = np.sqrt(np.nan_to_num(present_mean((windows - present_mean(windows, -1)[..., None]) ** 2, -1)))
        return np.maximum(length(spread[..., :3]) / START_M_S2, length(spread[..., 3:]) / START_RAD_S).max(1).tolist()
