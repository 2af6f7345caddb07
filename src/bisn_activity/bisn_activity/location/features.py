"""What walking looks like at one place on the body. No feature changes when the sensor is turned.

Each window is split along the mean force into a vertical signal and a horizontal vector. Only lengths and dot
products of horizontal vectors are used, so the sensor's heading drops out too.
"""

import numpy as np

from bisn_activity.location.walking import Walk
from bisn_activity.signals import length, unit
from bisn_activity.ticks import TICK_HZ
from bisn_core.arrays import Floats
from bisn_core.units import G

FEATURES, PAPER_FEATURES = 67, 9
_BINS = 256
_HARMONICS = np.array([0.5, 1.5, 2.5, 3.5, 4.5, 6.5, np.inf])  # edges of bands, in cycles a stride


def walk_features(walk: Walk) -> Floats:
    """(the walk's sensors, FEATURES)."""
    up = unit(walk.force.mean(0))
    motion = walk.force - walk.force.mean(0)
    vertical = (motion * up).sum(2)
    horizontal = motion - vertical[..., None] * up
    groups = (
        _harmonics(vertical, horizontal, walk.stride_s),
        _ranges(walk.force, vertical, horizontal, up),
        _waveform(length(walk.force), vertical, horizontal),
        _asymmetries(vertical, horizontal),
    )
    return np.concatenate(groups).T


def _harmonics(vertical: Floats, horizontal: Floats, stride_s: float) -> Floats:
    """The trunk repeats each step and a limb each stride, and the phase of sway against bounce changes with height."""
    taper = np.hanning(len(vertical) + 2)[1:-1, None]
    taper /= taper.sum()
    bounce, sway = np.fft.rfft(vertical * taper, _BINS, 0), np.fft.rfft(horizontal * taper[..., None], _BINS, 0)
    cycles = np.fft.rfftfreq(_BINS, 1 / TICK_HZ) * stride_s
    bands = ((cycles >= _HARMONICS[:-1, None]) & (cycles < _HARMONICS[1:, None])) * (8 / 3 * len(vertical) / _BINS)
    bounce_power, sway_power = bands @ np.abs(bounce) ** 2, bands @ (np.abs(sway) ** 2).sum(2)
    cross = np.einsum("bf,fsa->bsa", bands[:4], sway * bounce.conj()[..., None])
    cross /= np.sqrt(bounce_power[:4] * sway_power[:4] + 1e-9)[..., None]
    amplitudes = _log(np.sqrt(bounce_power)), _log(np.sqrt(sway_power))
    phases = length(cross.real), length(cross.imag), (cross.real * cross.imag).sum(2)
    return np.concatenate([*amplitudes, amplitudes[1] - amplitudes[0], *phases])


def _ranges(force: Floats, vertical: Floats, horizontal: Floats, up: Floats) -> Floats:
    """Among them the paper's amplitudes and their ratios, taken along the motion's own axes."""
    motion = force - force.mean(0)
    _, across, along = _log(np.sqrt(np.abs(np.linalg.eigvalsh(_covariance(horizontal))))).T
    axes = np.linalg.eigh(_covariance(motion))[1]
    least, middle, most = _log(np.ptp(np.einsum("tsa,sab->tsb", motion, axes), axis=0)).T
    bounce, load = _log(vertical.std(0)), length(force)
    steepness, swing = np.abs((axes[..., 2] * up).sum(1)), _log(load.mean(0) - G)
    sizes = across, along, bounce, most, _log(load.std(0)), swing
    return np.array([*sizes, across - along, along - bounce, most - middle, most - least, steepness])


def _waveform(load: Floats, vertical: Floats, horizontal: Floats) -> Floats:
    """How sharp and how one-sided the heel's impact arrives."""
    jerk, sway, sway_jerk = np.diff(vertical, axis=0), length(horizontal), length(np.diff(horizontal, axis=0))
    v, j, s, sj, m = (x / (_rms(x) + 1e-6) for x in (vertical, jerk, sway, sway_jerk, load - load.mean(0)))
    skews = [x.mean(0) for x in (v * v * v, j * j * j, m * m * m, v * s * s, j * sj * sj, _between(v) * sj * sj)]
    peakedness = [_log(((x * x) ** 2).mean(0)) for x in (v, j, s)]
    sharpness = _log(_rms(jerk)) - _log(_rms(vertical)), _log(_rms(sway_jerk)) - _log(_rms(sway))
    return np.array([*skews, *peakedness, *sharpness])


def _asymmetries(vertical: Floats, horizontal: Floats) -> Floats:
    """Five moments that each point along the ground, such as the way that impacts push. Do they agree?"""
    signals = vertical[..., None], np.diff(vertical, axis=0)[..., None], horizontal, np.diff(horizontal, axis=0)
    v, j, h, hj = (x / (_rms(length(x))[:, None] + 1e-6) for x in signals)
    moments = h * v, _between(h) * j, h * length(h)[..., None] ** 2, hj * length(hj)[..., None] ** 2, h * v * v
    directions = np.array([moment.mean(0) for moment in moments])
    first, second = np.triu_indices(len(directions))
    products = (directions[first] * directions[second]).sum(2)
    return np.sign(products) * np.sqrt(np.abs(products))


def _covariance(vectors: Floats) -> Floats:
    return np.einsum("tsa,tsb->sab", vectors, vectors) / len(vectors)


def _between(signal: Floats) -> Floats:
    return (signal[1:] + signal[:-1]) / 2


def _rms(signal: Floats) -> Floats:
    return np.sqrt((signal * signal).mean(0))


def _log(size: Floats) -> Floats:
    return np.log(size + 0.03)  # the floor keeps a sensor's noise from counting
