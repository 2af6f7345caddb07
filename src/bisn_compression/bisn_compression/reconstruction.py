"""From residuals back to counts, in the default scheme.

Nodes lean on each other's residuals only, so all the nodes of a round are rebuilt side by side, in arrays that are
padded to the most channels and rows.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bisn_compression.model import BANKS, LADDER, LADDER_ROWS, LAGS, TAPS, WEIGHT_BITS, NodeParameters, built_in
from bisn_compression.packets import Header
from bisn_compression.predictor import HALF, dense_weights, in_steps, source_weights, tap_rows
from bisn_compression.residuals import AT_LOW, MISSING, Coded
from bisn_core.arrays import Ints
from bisn_core.units import COUNT_MAX, COUNT_MIN, MISSING_COUNT


class Reconstruction:
    """Keeps each node's last samples. The caller sees to it that a block which leans on them follows them."""

    def __init__(self, channels: Sequence[int]) -> None:
        self._channels, self._width, self._nodes = channels, max(channels), np.arange(len(channels))
        self._last = np.zeros((len(channels), self._width), np.int64)
        self._history = np.zeros((len(channels), LAGS, self._width), np.int64)
        self._ladder = np.outer(channels, [-1, *LADDER]) * LADDER_ROWS
        self.use([built_in(width) for width in channels])

    def use(self, models: Sequence[NodeParameters]) -> None:
        """In the arrays, node i's model is entry 2 i, and the built-in one is entry 2 i + 1."""
        width, self._most_sources = self._width, max(len(model.sources) for model in models)
        self._sources = [[source.sensor for source in model.sources] for model in models]
        entries = [entry for model in models for entry in (model, built_in(model.channels))]
        weights = np.zeros((len(entries), BANKS, width, LAGS + 1 + self._most_sources * len(TAPS), width), np.int64)
        self._triples = np.ones((3, len(entries), width, 1), np.int64)
        for i, entry in enumerate(entries):
            own = entry.channels
            weights[i, :, :own, : LAGS + 1, :own] = dense_weights(entry).reshape(BANKS, own, LAGS + 1, own)
            for place, part in enumerate(source_weights(entry)):
                taps = slice(LAGS + 1 + place * len(TAPS), LAGS + 1 + (place + 1) * len(TAPS))
                weights[i, :, :own, taps, : part.shape[2] // len(TAPS)] = part.reshape(BANKS, own, len(TAPS), -1)
            self._triples[:, i, :own, 0] = np.repeat(entry.triples, 3, 0).T
        self._present = weights[..., LAGS, :].reshape(-1, width, width)
        # Floats are quicker to multiply, and hold these sums exactly.
        self._past = np.delete(weights, LAGS, 3).reshape(len(entries) * BANKS, width, -1).astype(float)
        self._has_steps = bool((self._triples[0] > 1).any())

    def rebuild(self, blocks: Mapping[int, tuple[Header, Coded]]) -> dict[int, Ints]:
        """The (rows, channels) counts of the nodes that sent these blocks."""
        nodes, width = len(self._nodes), self._width
        rows = max(len(coded.cells) for _, coded in blocks.values())
        cells = np.zeros((nodes + 1, rows + 1, width), np.int64)  # the extra node and row are for what is not there
        heard = [[nodes] * self._most_sources] * nodes
        facts: list[tuple[int, ...]] = [(0, 0, 0, 0)] * nodes
        has_marks, keys = False, []
        for node, (header, coded) in blocks.items():
            cells[node, : len(coded.cells), : self._channels[node]] = coded.cells
            facts[node] = 2 * node + header.built_in, len(coded.cells), not coded.calm, not coded.ignores_steps
            has_marks |= coded.has_missing or coded.has_clipped
            if header.used:
                heard[node] = [self._sources[node][i] if header.used >> i & 1 else nodes for i in range(len(heard[0]))]
            if header.key:
                keys.append(node)
                self._last[node, : self._channels[node]], self._history[node] = coded.first_row, 0
        entries, lengths, moving, on_steps = np.array(facts).T
        residuals = cells * (cells < MISSING) if has_marks else cells
        picks = np.array(heard, int)[None, :, :, None], tap_rows(rows, rows)[:, None, None]
        overheard = residuals[picks].reshape(rows, nodes, -1)

        marks = cells[:-1, :-1, :, None].copy() if has_marks or keys else None
        if marks is not None:
            marks[keys, 0] = MISSING  # a key block's first row is the last one already
        steps = self._triples[0, entries] ** on_steps[:, None, None] if self._has_steps else None
        values, differences = self._rows(residuals[:-1, :-1, :, None], overheard, entries, moving, marks, steps)

        self._last = values[self._nodes, lengths]
        self._history = differences[self._nodes[:, None], lengths[:, None] + np.arange(LAGS)]
        counts = values[:, 1:].astype(np.int32)
        if has_marks:
            counts[cells[:-1, :-1] == MISSING] = MISSING_COUNT
        return {node: counts[node, : len(coded.cells), : self._channels[node]] for node, (_, coded) in blocks.items()}

    def _rows(
        self, residuals: Ints, overheard: Ints, entries: Ints, moving: Ints, marks: Ints | None, steps: Ints | None
    ) -> tuple[Ints, Ints]:
        """The values from the row before the block on, and the differences from LAGS rows before it on."""
        nodes, rows, width, _ = residuals.shape
        values, differences = (
            np.empty((nodes, 1 + rows, width), np.int64),
            np.empty((nodes, LAGS + rows, width), np.int64),
        )
        values[:, 0], differences[:, :LAGS] = self._last, self._history
        first_banks = entries * BANKS
        for row in range(rows):
            window = differences[:, row : row + LAGS].reshape(nodes, -1)
            activity = np.abs(window[:, -LADDER_ROWS * width :]).sum(1, keepdims=True)
            banks = first_banks + moving * (activity > self._ladder).sum(1)
            terms = np.concatenate([window, overheard[row]], 1, dtype=float)
            last, present, residual = values[:, row, :, None], self._present[banks], residuals[:, row]
            sums = (self._past[banks] @ terms[..., None]).astype(np.int64) + (last << WEIGHT_BITS) + HALF
            sums -= present @ last
            is_marked = marks is not None and marks[:, row] >= MISSING
            if marks is not None:
                _, lows, highs = self._triples[:, entries]
                marked = np.where(marks[:, row] == MISSING, last, np.where(marks[:, row] == AT_LOW, lows, highs))
            value: Any = last
            for _ in range(width):  # a channel leans on those before it, so each pass settles one more
                predicted = sums + present @ value >> WEIGHT_BITS
                if steps is None:
                    value = (predicted + residual).astype(np.int16)
                else:
                    value = (in_steps(predicted, steps) + residual).astype(np.int16) * steps
                    value = np.minimum(np.maximum(value, COUNT_MIN), COUNT_MAX)
                if marks is not None:
                    value = np.where(is_marked, marked, value)
            values[:, row + 1], differences[:, LAGS + row] = value[..., 0], (value - last)[..., 0]
        return values, differences
