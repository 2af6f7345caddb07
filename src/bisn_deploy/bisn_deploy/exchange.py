"""The default search: exchange sensors among points of the surface, polish, and keep the best of many starts."""

import numpy as np

from bisn_core.arrays import Floats
from bisn_deploy.polish import Relaxation, polished
from bisn_deploy.problem import SLOPES, Problem
from bisn_deploy.settling import settled
from bisn_deploy.triangles import dot

_SWEEPS = 8
_CROWDED = 1e3  # what being too close costs, as a factor for each spacing of overlap
_EQUAL = 1e-7  # costs within this share of each other are a tie


def exchange_search(problem: Problem, random: np.random.Generator) -> Floats:
    candidates = _candidates(problem, random)
    starts = int(np.clip(256 // problem.count, 4, 32)) // 4 * 4
    relaxation = Relaxation.varied(problem, starts)
    rough = _first_placements(problem, candidates, relaxation, random)
    fine, estimates = polished(problem, rough, relaxation)
    # A sensor may now do better elsewhere, since the others are no longer tied to the candidates.
    leaders = np.argsort(estimates)[: max(starts // 4, 2)]
    relaxation = relaxation.of(leaders)
    moved = _exchanged(problem, np.vstack([candidates, *fine[leaders]]), fine[leaders], relaxation)[0]
    finer, _ = polished(problem, moved, relaxation, finely=True)
    found = [*rough, *fine, *finer, *_at_the_joint(problem)]
    return _best(problem, found + [settled(problem, placement) for placement in (*finer, *fine[leaders[:2]])])


def _at_the_joint(problem: Problem) -> list[Floats]:
    """All sensors on one spot. On a curved surface that holds the joint, no gradual move leads there."""
    foot = problem.free.surface.nearest(problem.joint[None])[0]
    return [np.repeat(foot, problem.count, 0)] if problem.free.allows(foot).all() else []


def _candidates(problem: Problem, random: np.random.Generator) -> Floats:
    """Points all over the surface, and more where sensors tend to go: corners, edges and beside the joints."""
    surface, whitening = problem.free.surface, problem.whitening[1]
    spread = problem.free.sample(600, random)
    outline = problem.free.outline
    directions = random.normal(size=(120, 3)) @ whitening.T
    farthest = outline[[(outline @ direction).argmax() for direction in directions]]
    shaken = spread + 0.7 * random.normal(size=spread.shape) @ np.linalg.inv(whitening)
    joints = problem.joint + problem.wanted[1:, problem.wanted[0] != 0].T
    feet = surface.nearest(joints)[0]
    hubs = np.vstack([feet[random.integers(len(feet), size=150)], farthest, farthest])
    beside = hubs + (problem.spacing or 0.05 * problem.size) * random.normal(size=hubs.shape)
    extra = surface.nearest(np.vstack([joints, farthest, shaken, beside]))[0]
    return np.vstack([spread, np.unique(extra[problem.free.allows(extra)], axis=0)])


def _first_placements(
    problem: Problem, candidates: Floats, relaxation: Relaxation, random: np.random.Generator
) -> Floats:
    """For each start, the best of a few exchanges from random points."""
    shape = len(relaxation.ridges), problem.count
    tries = [
        _exchanged(problem, candidates, candidates[random.integers(len(candidates), size=shape)], relaxation)
        for _ in range(2)
    ]
    placements, scores = (np.array(part) for part in zip(*tries, strict=True))
    return placements[scores.argmin(0), np.arange(shape[0])]


def _exchanged(
    problem: Problem, candidates: Floats, placements: Floats, relaxation: Relaxation
) -> tuple[Floats, Floats]:
    """Move one sensor after the other to its best candidate, in all (starts, count, 3) placements at once.

    Without that sensor let M = PPᵀ. By Sherman and Morrison, a sensor at x lowers the cost tr(CᵀM⁻¹C) by
    |CᵀM⁻¹x|² / (1 + xᵀM⁻¹x): two quadratic forms, which a matrix product gives for all candidates.
    """
    placements, starts = placements.copy(), np.arange(len(placements))
    rows = problem.rows(candidates)
    products = (rows[:, :, None] * rows[:, None]).reshape(-1, 16).T.copy()
    targets, ridge = relaxation.targets(problem), relaxation.ridges[:, None, None] * SLOPES
    crowding = sum(_overlap(problem, candidates, points) for points in problem.with_fixed(placements).swapaxes(0, 1))
    for _ in range(_SWEEPS):
        before = placements.copy()
        for sensor in range(problem.count):
            others = problem.rows(problem.with_fixed(np.delete(placements, sensor, 1)))
            inverse = np.linalg.inv(others.swapaxes(1, 2) @ others + ridge)
            duals = inverse @ targets
            gains = (duals @ duals.swapaxes(1, 2)).reshape(-1, 16) @ products
            gains /= 1 + inverse.reshape(-1, 16) @ products
            scores = np.abs((targets * duals).sum((1, 2))[:, None] - gains)
            if problem.spacing:
                crowding = crowding - _overlap(problem, candidates, placements[:, sensor])
                scores *= 1 + _CROWDED * crowding
            chosen = scores.argmin(1)
            placements[:, sensor] = candidates[chosen]
            crowding = crowding + _overlap(problem, candidates, placements[:, sensor])
        if np.array_equal(before, placements):
            break
    overlaps = np.maximum(1 - problem.gaps(placements)[1] / problem.spacing, 0).sum((1, 2)) if problem.spacing else 0
    return placements, scores[starts, chosen] * (1 + _CROWDED * overlaps)


def _overlap(problem: Problem, candidates: Floats, points: Floats) -> Floats | float:
    """(points, candidates): by what share of the spacing each candidate is too close to each point."""
    if not problem.spacing:
        return 0.0
    centre = problem.whitening[0]
    near, far = (points - centre) / problem.spacing, (candidates - centre) / problem.spacing
    squares = dot(near, near)[:, None] + dot(far, far) - 2 * near @ far.T
    return np.maximum(1 - squares, 0)


def _best(problem: Problem, placements: list[Floats]) -> Floats:
    """The cheapest that keeps the spacing. A tie goes to the widest, which also measures the link's turning best."""
    spaced = [placement for placement in placements if problem.is_spaced(placement)] or placements
    costs = np.array([problem.cost(placement) * (1 + 1e3 * problem.weights(placement)[1]) for placement in spaced])
    tied = [placement for placement, cost in zip(spaced, costs, strict=True) if cost <= costs.min() * (1 + _EQUAL)]

    def narrowness(placement: Floats) -> float:
        rows = problem.rows(problem.with_fixed(placement))
        stacked = (problem.gaps(placement)[1] < 0.01 * problem.size).sum()
        return float(np.trace(np.linalg.inv(rows.T @ rows + 0.01 * SLOPES)) + stacked)

    return min(tied, key=narrowness)
