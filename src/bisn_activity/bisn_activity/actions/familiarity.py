"""Whether a movement is like an action's examples at all. A classifier only says which action it is most like."""

from collections.abc import Mapping, Sequence

import numpy as np

from bisn_activity.signals import present_mean
from bisn_core.arrays import Floats, Ints

_STRANGE = 2.5  # times the usual distance of another person's example
_LEAST_USUAL = 0.7
_WILD = 6.0  # standard deviations; one wild feature does not make a movement strange
_SHRINKAGE = 0.4  # of an action's variances, towards those that all actions share
_FLOOR, _FLOOR_ALONE = 0.02, 0.5  # of a variance. One person repeats a movement more closely than the next will.


class Familiarity:
    """`examples` holds each node's standardised (examples, features), and `groups` who made each example."""

    def __init__(self, examples: Sequence[Floats], labels: Ints, groups: Ints) -> None:
        self._examples, self._labels, self._groups = examples, labels, groups
        means = [np.array([present_mean(rows[labels == a]) for a in range(labels.max() + 1)]) for rows in examples]
        self._shared = [present_mean((rows - mean[labels]) ** 2) for rows, mean in zip(examples, means, strict=True)]
        self._left_out: dict[int, Floats] = {}

    def is_strange(self, features: Mapping[int, Floats], action: int) -> bool:
        """Is the movement much farther from this action than its own examples are, each person left out in turn?"""
        mine = np.flatnonzero(self._labels == action)
        if action not in self._left_out:
            self._left_out[action] = np.array([self._each_left_out(node, mine) for node in range(len(self._examples))])
        usual = present_mean(self._left_out[action][list(features)])
        usual = usual[np.isfinite(usual)]
        distance = present_mean(np.array([self._distances(n, row[None], mine)[0] for n, row in features.items()]))
        doubt = 1 + 4 / len(self._labels)  # few examples understate how features vary
        return not distance <= doubt * _STRANGE * max(_LEAST_USUAL, np.median(usual) if len(usual) else 0)

    def _each_left_out(self, node: int, mine: Ints) -> Floats:
        parts = (self._groups[mine] == group for group in np.unique(self._groups[mine]))
        return np.concatenate([self._distances(node, self._examples[node][mine[out]], mine[~out]) for out in parts])

    def _distances(self, node: int, rows: Floats, known: Ints) -> Floats:
        """From each row to the mean of the `known` examples: the mean square, in their standard deviations."""
        examples, alone = self._examples[node][known], np.bincount(self._groups)[self._groups[known]].max() == 1
        mean = present_mean(examples)
        variance = (1 - _SHRINKAGE) * present_mean((examples - mean) ** 2) + _SHRINKAGE * self._shared[node]
        return np.minimum((rows - mean) ** 2 / (variance + (_FLOOR_ALONE if alone else _FLOOR)), _WILD**2).mean(1)
