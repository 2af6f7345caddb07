"""Left and right arm usage over gait cycles (section 4 of the paper)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bisn_activity.location.walking import HOP, WINDOW, walk_in
from bisn_activity.signals import bridged, length, moving_average
from bisn_activity.ticks import TICK_HZ
from bisn_core.arrays import Floats

_MAX_REST_M_S2 = 0.3  # stands for rest in a recording that has none


@dataclass(frozen=True)
class ArmUsage:
    cycles: int
    left_percent: float = 0.0  # of the cycles, in which this arm was in use and the more active one
    right_percent: float = 0.0
    left_m_s2: float = 0.0  # the mean activity, since a slight but steady difference already wins every cycle
    right_m_s2: float = 0.0


def arm_usage(force: Floats, arms: tuple[int, int]) -> ArmUsage:
    """`force` is (ticks, sensors, 3), and `arms` the sensors on the left and the right arm."""
    strides = np.zeros(len(force))  # in ticks, where there is walking
    for start in range(0, len(force) - WINDOW + 1, HOP):
        if walk := walk_in(force[start : start + WINDOW]):
            strides[start : start + WINDOW] = walk.stride_s * TICK_HZ
    if not strides.any() or np.isnan(both := bridged(force[:, arms], 0.5)).any():
        return ArmUsage(0)

    # A cycle starts at a sample of the combined signal that stays the largest for most of a stride.
    stride = float(np.median(strides[strides > 0]))
    combined, reach = moving_average(length(both).sum(1), 3), round(0.75 * stride)
    starts = [-reach]
    for i in np.flatnonzero(sliding_window_view(combined, reach).argmax(1) == 0).tolist():
        if strides[i] and i - starts[-1] >= reach and combined[i] > combined[i - 1]:
            starts.append(i)
    cycles = [(start, end) for start, end in pairwise(starts[1:]) if end - start < 2 * stride]
    if not cycles:
        return ArmUsage(0)

    seconds = [_activity(part) for part in np.array_split(both, len(both) // TICK_HZ)]
    threshold = min(2 * float(np.mean(seconds, 1).min()), _MAX_REST_M_S2)
    left, right = np.array([_activity(both[start:end]) for start, end in cycles]).T
    used = (left > right) & (left > threshold), (right > left) & (right > threshold)
    left_percent, right_percent = (100 * float(flags.mean()) for flags in used)
    return ArmUsage(len(cycles), left_percent, right_percent, float(left.mean()), float(right.mean()))


def _activity(force: Floats) -> Floats:
    return length(force.std(0))
