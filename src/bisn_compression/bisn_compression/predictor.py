"""The default scheme: one node's block of counts as residuals of a linear prediction, and back."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from functools import cache
from operator import mul
from typing import Any

import numpy as np

from bisn_compression import residuals
from bisn_compression.distributions import LEVEL_BITS
from bisn_compression.model import (
    BANKS,
    CROSS_LAGS,
    LADDER,
    LADDER_ROWS,
    LAGS,
    TAPS,
    WEIGHT_BITS,
    NodeParameters,
    own_terms,
)
from bisn_compression.packets import Reader
from bisn_compression.residuals import AT_HIGH, AT_LOW, MISSING, Coded, key_level
from bisn_core.arrays import Floats, Ints
from bisn_core.units import COUNT_MAX, COUNT_MIN, MISSING_COUNT

_HALF = 1 << WEIGHT_BITS - 1
_ROWS_TO_JUDGE = 4  # a key block of fewer rows cannot tell its residuals' scale
_UNKNOWN_SCALE = 14  # in half octaves


def held_over_gaps(values: Ints, last: Ints) -> Ints:
    """(rows, channels) with each missing value replaced by the one before it."""
    rows = np.where(values == MISSING_COUNT, 0, np.arange(1, len(values) + 1)[:, None])
    return np.take_along_axis(np.vstack([last, values]), np.maximum.accumulate(rows), 0)


def _in_steps(predicted: Any, step: Any) -> Any:
    """Only a prediction's low 20 bits count, so that a node can sum its terms in 32."""
    return ((predicted + 0x80000 & 0xFFFFF) - 0x80000 + step // 2) // step


@cache
def _windows(rows: int) -> Ints:
    return np.arange(rows)[:, None] + np.arange(LAGS + 1)


@cache
def _taps(rows: int, source_rows: int) -> Ints:
    """(rows, taps): which of a source's rows each tap reads; one past its last where there is none."""
    picks = np.arange(rows)[:, None] + TAPS
    return np.where((picks >= 0) & (picks < source_rows), picks, source_rows)


def dense_weights(parameters: NodeParameters) -> Ints:
    """(banks, channels, (LAGS + 1) × channels): the weights of a window of differences, its oldest row first."""
    channels, weights = parameters.channels, parameters.banks()
    dense = np.zeros((BANKS, channels, LAGS + 1, channels), np.int64)
    dense[:, :, : CROSS_LAGS + 1] = weights[..., LAGS : own_terms(channels)].reshape(BANKS, channels, -1, channels)
    for channel in range(channels):
        dense[:, channel, 1:, channel] += weights[:, channel, :LAGS]
    return dense[:, :, ::-1].reshape(BANKS, channels, -1)


def ladder_banks(differences: Ints | Floats) -> Ints:
    """The bank of each row of a block that is not calm. `differences` starts LAGS rows before the block."""
    sums = np.abs(differences[LAGS - LADDER_ROWS - 1 : -1]).sum(1).cumsum()
    activity = (sums[LADDER_ROWS:] - sums[:-LADDER_ROWS]) / (LADDER_ROWS * differences.shape[1])
    return 1 + np.searchsorted(LADDER, activity)


class Overheard:
    """Reads another node's packets as far as their residuals."""

    sources: tuple[int, ...] = ()

    def __init__(self, channels: int, rows: int) -> None:
        self.channels, self._rows = channels, rows

    def continues(self, block: object) -> bool:
        return isinstance(block, Coded)

    def read(self, body: bytes, before: Coded | None, heard: Sequence[Coded | None]) -> tuple[Coded, int]:
        return residuals.read(body, self.channels, before, self._rows)


class Predictor(Overheard):
    """Codes one node's blocks under one model. `rows` is the usual length of a block."""

    leans_on_part = True

    def __init__(self, parameters: NodeParameters, rows: int) -> None:
        super().__init__(parameters.channels, rows)
        self._parameters = parameters
        self.sources = tuple(source.sensor for source in parameters.sources)
        self.listens_to: Mapping[int, Reader[Coded]] = {
            source.sensor: Overheard(source.channels, rows) for source in parameters.sources
        }
        self._steps, self._lows, self._highs = np.repeat(parameters.triples, 3, 0).T
        self._limits = [triple for triple in parameters.triples for _ in range(3)]
        self._has_steps = bool((self._steps > 1).any())
        self._own = dense_weights(parameters)
        self._past = list(np.ascontiguousarray(self._own[..., : -self.channels]))
        self._present = [
            [weights if any(weights) else [] for weights in bank] for bank in self._own[..., -self.channels :].tolist()
        ]
        self._ladder = [LADDER_ROWS * self.channels * rung for rung in LADDER]
        ends = np.cumsum([own_terms(self.channels), *(len(TAPS) * source.channels for source in parameters.sources)])
        # Floats are quicker to multiply, and hold these sums exactly.
        by_source = np.split(parameters.banks().reshape(BANKS * self.channels, -1).T, ends)[1:-1]
        self._overheard = [weights.astype(float) for weights in by_source]

    def write(
        self, counts: Ints, before: Coded | None, heard: Sequence[Coded | None], latest: Coded | None
    ) -> tuple[bytes, Coded]:
        """`before` is the block to lean on, if any. A key block takes its first scales from the `latest` one."""
        missing = counts == MISSING_COUNT
        at_low, at_high = counts == self._lows, (counts == self._highs) & (counts != self._lows)
        if not before:
            at_low[0] = at_high[0] = False
        clipped = at_low | at_high
        values, ignores_steps = self._on_steps(counts.astype(np.int64), missing | clipped, key=not before)
        has_missing, has_clipped = bool(missing.any()), bool(clipped.any())
        if has_missing:
            values = held_over_gaps(values, np.array(before.last if before else [0] * self.channels))
        earlier = np.vstack([before.last if before else values[0], values[:-1]])
        differences = np.vstack([self._history(before), values - earlier])

        rows = len(counts)
        activity = 4 * int(np.abs(differences[LAGS:]).sum())
        calm = activity <= self._parameters.calm_limit * (rows - (not before)) * self.channels
        banks = np.zeros(rows, int) if calm else ladder_banks(differences)
        sums = (self._own[banks] @ differences[_windows(rows)].reshape(rows, -1, 1))[..., 0]
        sums += self._from_sources(heard, rows)[np.arange(rows), banks] if any(heard) else _HALF
        predicted = earlier + (sums >> WEIGHT_BITS)
        if self._has_steps and not ignores_steps:
            cells = (values + self._steps // 2) // self._steps - _in_steps(predicted, self._steps)
        else:
            cells = values - predicted
        cells = cells.astype(np.int16).astype(np.int64)
        if not before:
            cells[0] = 0
        if has_missing or has_clipped:
            cells[missing], cells[at_low], cells[at_high] = MISSING, AT_LOW, AT_HIGH

        first_row = [] if before else values[0].tolist()
        levels = before.levels if before else _first_levels(cells, calm, latest)
        coded = Coded(calm, ignores_steps, cells.tolist(), first_row, levels, has_missing, has_clipped)
        coded.last, coded.history = values[-1].tolist(), differences[-LAGS:]
        coded.counts = np.where(missing, MISSING_COUNT, values) if has_missing else values
        return residuals.write(coded, before, self._rows), coded

    def read(self, body: bytes, before: Coded | None, heard: Sequence[Coded | None]) -> tuple[Coded, int]:
        coded, size = residuals.read(body, self.channels, before, self._rows)
        rows, channels = len(coded.cells), self.channels
        differences = np.zeros((LAGS + rows) * channels, np.int64)
        window = LAGS * channels
        if before:
            differences[:window] = self._history(before).ravel()
        offsets = self._from_sources(heard, rows) if any(heard) else None
        sizes = [0] * LADDER_ROWS
        if before and not coded.calm:
            sizes = np.abs(self._history(before)[-LADDER_ROWS:]).sum(1).tolist()
        simple = not (coded.has_missing or coded.has_clipped or (self._has_steps and not coded.ignores_steps))
        last = before.last if before else coded.first_row
        values = [] if before else [last]
        for at in range(len(values), rows):
            start = at * channels
            bank = 0 if coded.calm else 1 + bisect_left(self._ladder, sum(sizes[-LADDER_ROWS:]))
            sums = self._past[bank].dot(differences[start : start + window])
            sums += _HALF if offsets is None else offsets[at, bank]
            row: list[int] = []
            changes: list[int] = []
            for previous, total, weights, cell in zip(last, sums.tolist(), self._present[bank], coded.cells[at]):  # noqa: B905
                if weights:
                    total += sum(map(mul, weights, changes))
                predicted = previous + (total >> WEIGHT_BITS)
                if simple:
                    value = (predicted + cell + 0x8000 & 0xFFFF) - 0x8000
                else:
                    value = self._value(len(row), cell, previous, predicted, coded.ignores_steps)
                row.append(value)
                changes.append(value - previous)
            differences[start + window : start + window + channels] = changes
            sizes.append(sum(map(abs, changes)))
            values.append(last := row)
        coded.last, coded.history = last, differences[-window:].reshape(LAGS, channels)
        coded.counts = np.array(values, np.int32)
        if coded.has_missing:
            coded.counts[np.equal(coded.cells, MISSING)] = MISSING_COUNT
        return coded, size

    def _value(self, channel: int, cell: int, previous: int, predicted: int, ignores_steps: bool) -> int:
        step, low, high = self._limits[channel]
        if cell >= MISSING:
            return (previous, low, high)[cell - MISSING]
        if step == 1 or ignores_steps:
            return (predicted + cell + 0x8000 & 0xFFFF) - 0x8000
        value = ((_in_steps(predicted, step) + cell + 0x8000 & 0xFFFF) - 0x8000) * step
        return COUNT_MIN if value < COUNT_MIN else COUNT_MAX if value > COUNT_MAX else value

    def _on_steps(self, values: Ints, marked: Ints, *, key: bool) -> tuple[Ints, bool]:
        """The values to send, and whether they are off the model's steps."""
        if not self._has_steps:
            return values, False
        rounded = ((values + self._steps // 2) // self._steps * self._steps).clip(COUNT_MIN, COUNT_MAX)
        rounded = np.where(marked, values, rounded)
        if self._parameters.rounds_to_step:
            return rounded, False
        return values, bool((rounded != values)[int(key) :].any())

    def _history(self, before: Coded | None) -> Ints:
        return before.history if before and before.history is not None else np.zeros((LAGS, self.channels), np.int64)

    def _from_sources(self, heard: Sequence[Coded | None], rows: int) -> Ints:
        """(rows, banks, channels): the sources' part of each prediction, with the half that rounds it."""
        sums = sum(
            source.residuals[_taps(rows, len(source.cells))].reshape(rows, -1) @ weights
            for source, weights in zip(heard, self._overheard, strict=True)
            if source
        )
        return np.array(sums + _HALF, np.int64).reshape(rows, BANKS, -1)


def _first_levels(cells: Ints, calm: bool, latest: Coded | None) -> list[int]:
    if latest and (latest.calm == calm or len(cells) < _ROWS_TO_JUDGE):
        halves = [level + (1 << LEVEL_BITS - 1) >> LEVEL_BITS + 1 for level in latest.levels]
    elif len(cells) < _ROWS_TO_JUDGE:
        halves = [_UNKNOWN_SCALE] * cells.shape[1]
    else:
        eighths = 8 * (np.abs(cells) * (cells < MISSING)).sum(0) // (len(cells) - 1)
        halves = [(mean * mean).bit_length() for mean in eighths.tolist()]
    return [key_level(min(half, 31)) for half in halves]
