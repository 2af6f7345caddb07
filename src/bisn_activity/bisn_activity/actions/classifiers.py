"""Two classifiers that work with any subset of the nodes. Features are standardised, and NaN for a silent node."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from bisn_activity.actions.coverage import bhattacharyya
from bisn_activity.signals import present_mean, squared_distances
from bisn_core.arrays import Floats, Ints

_RIDGE = 0.03
_SHRINKAGE = 0.5  # of a class's covariance, towards the variances that all classes share
_WIDTH = 3.5  # of the kernel, as a mean squared difference
_DECIDED = 0.3  # a larger lead of one score over another is no more right, and would only count as spread
_CLIP = 3.0  # standard deviations: one wild feature must not outvote the rest


class Classifier:
    """Keeps the examples: (examples, features) for each node, and each one's class."""

    def __init__(self, examples: Sequence[Floats], labels: Ints) -> None:
        self.examples, self.labels, self.classes = examples, labels, int(labels.max()) + 1

    def scores(self, features: Mapping[int, Floats]) -> Floats:
        """(classes,): about 1 for the right class, and about 0 for the others."""
        raise NotImplementedError

    def separability(self, node: int, groups: Ints) -> Floats:
        """(classes, classes) of Bhattacharyya distances. Examples of one group are not independent."""
        raise NotImplementedError


class Neighbours(Classifier):
    """The paper's k-NN on the fused features of the nodes."""

    def __init__(self, examples: Sequence[Floats], labels: Ints, k: int = 1) -> None:
        super().__init__(examples, labels)
        self._k = k

    def scores(self, features: Mapping[int, Floats]) -> Floats:
        distances = np.array([((self.examples[node] - row) ** 2).mean(1) for node, row in features.items()])
        nearest = self.labels[np.argsort(present_mean(distances))[: self._k]]
        votes = np.bincount(nearest, minlength=self.classes).astype(float)
        votes[nearest[0]] += 1e-6  # settles a tie
        return votes / votes.sum()

    def separability(self, node: int, groups: Ints) -> Floats:
        present = np.isfinite(self.examples[node][:, 0])
        rows = {c: self.examples[node][present & (self.labels == c)] for c in range(self.classes)}
        rows = {c: some for c, some in rows.items() if len(some) > 1}
        result = np.zeros((self.classes, self.classes))
        if rows:
            shared = np.diag(np.mean([some.var(0, ddof=1) for some in rows.values()], 0) + 1e-6)
            fits = {c: (x.mean(0), (1 - _SHRINKAGE) * np.cov(x.T) + _SHRINKAGE * shared) for c, x in rows.items()}
            for a, b in combinations(fits, 2):
                result[a, b] = result[b, a] = bhattacharyya(*fits[a], *fits[b])
        return result


class KernelRidge(Classifier):
    """Least squares on the mean of the nodes' Gaussian kernels. A subset of the nodes costs one linear solve."""

    def __init__(self, examples: Sequence[Floats], labels: Ints) -> None:
        super().__init__(examples, labels)
        self._clipped = [np.clip(rows, -_CLIP, _CLIP) for rows in examples]
        self._targets = np.eye(self.classes)[labels]
        self._weights = lru_cache(maxsize=256)(lambda nodes: np.linalg.solve(self._gram(nodes), self._targets))

    def scores(self, features: Mapping[int, Floats]) -> Floats:
        likeness = np.mean([self._kernel(node, row[None])[0] for node, row in features.items()], 0)
        return likeness @ self._weights(tuple(sorted(features)))

    def separability(self, node: int, groups: Ints) -> Floats:
        """Along the scores that each group gets when it is left out.

        With more features than examples, any two classes look separate on the examples themselves.
        """
        inverse = np.linalg.inv(self._gram((node,)))
        weights, scores = inverse @ self._targets, self._targets.copy()
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            scores[rows] -= np.linalg.solve(inverse[np.ix_(rows, rows)], weights[rows])
        result = np.zeros((self.classes, self.classes))
        for a, b in combinations(range(self.classes), 2):
            lead = np.clip(scores[:, a] - scores[:, b], -_DECIDED, _DECIDED)
            mine, theirs = lead[self.labels == a], lead[self.labels == b]
            if mine.mean() > 0 > theirs.mean():
                fits = [(x.mean(keepdims=True), np.array([[x.var(ddof=1) + 5e-3]])) for x in (mine, theirs)]
                result[a, b] = result[b, a] = bhattacharyya(*fits[0], *fits[1])
        return result

    def _kernel(self, node: int, rows: Floats) -> Floats:
        distances = squared_distances(np.clip(rows, -_CLIP, _CLIP), self._clipped[node]) / rows.shape[1]
        return np.nan_to_num(np.exp(-distances / _WIDTH))

    def _gram(self, nodes: tuple[int, ...]) -> Floats:
        kernels = sum(self._kernel(node, self._clipped[node]) for node in nodes)
        return kernels / len(nodes) + _RIDGE * np.eye(len(self.labels))
