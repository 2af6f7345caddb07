"""The searches and the bound, against closed forms, brute force and each other."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from bisn_core import BisnError
from bisn_deploy import KeepClear, load_part, plan_deployment

BOX = load_part("box", [15, 5, 5])
END = (-7.5, 0, 0)


def layout(positions):
    return np.vstack([np.ones(len(positions)), np.transpose(positions)])


def total_cost(positions):
    return (1 / np.linalg.svd(layout(positions), compute_uv=False) ** 2).sum()


def variance_at(positions, point=(0, 0, 0)):
    weights = np.linalg.pinv(layout(positions)) @ (1, *point)
    assert layout(positions) @ weights == pytest.approx((1, *point), abs=1e-9)
    return weights @ weights


def assert_on_box(points):
    assert np.abs(points / (7.5, 2.5, 2.5)).max(1) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("shape", "size", "edge", "optimum"),
    [("sphere", [3**0.5], 8**0.5, 1), ("sphere", [0.1], 0.1 * (8 / 3) ** 0.5, 225.25), ("box", [2, 2, 2], 8**0.5, 1)],
)
def test_the_proven_optimum_is_found_and_proved(shape, size, edge, optimum):
    plan = plan_deployment(load_part(shape, size), sensors=4, objective="total")
    assert pdist(plan.positions_m) == pytest.approx(edge, rel=1e-3)
    assert (plan.cost, plan.lower_bound) == pytest.approx((optimum, optimum), rel=1e-6)


def test_the_papers_box_beats_the_papers_best():
    plan = plan_deployment(BOX, joint_m=END, sensors=4, objective="total")
    assert plan.cost == pytest.approx(total_cost(plan.positions_m))
    assert plan.cost <= 0.5071
    assert_on_box(plan.positions_m + END)


def test_each_method_is_repeatable_and_the_default_is_the_best():
    costs = {}
    for method in ("exchange", "metropolis", "lid", "random"):
        first, again = (
            plan_deployment(BOX, joint_m=END, sensors=5, objective="total", method=method, seed=3, min_spacing_m=2)
            for _ in range(2)
        )
        assert np.array_equal(first.positions_m, again.positions_m)
        assert pdist(first.positions_m).min() >= 2 - 1e-9
        assert_on_box(first.positions_m + END)
        costs[method] = total_cost(first.positions_m)
    assert costs["exchange"] <= min(costs["metropolis"], costs["lid"])
    assert max(costs["metropolis"], costs["lid"]) < costs["random"]


def test_random_sensors_never_end_up_on_one_face():
    tile = load_part("box", [10, 10, 0.1])  # one draw in eight has all four on one side
    for seed in range(20):
        plan = plan_deployment(tile, sensors=4, objective="total", method="random", seed=seed)
        assert np.linalg.matrix_rank(layout(plan.positions_m)) == 4


def test_repelling_sensors_walk_over_a_sphere_to_a_tetrahedron():
    plan = plan_deployment(load_part("sphere", [1]), sensors=4, objective="total", method="lid")
    assert pdist(plan.positions_m) == pytest.approx((8 / 3) ** 0.5, rel=0.08)


@pytest.mark.parametrize("sensors", [2, 3, 5])
@pytest.mark.parametrize("joint", [(3, 1, -2), END])
def test_a_joint_within_reach_costs_no_more_than_averaging(joint, sensors):
    plan = plan_deployment(BOX, joint_m=joint, sensors=sensors, min_spacing_m=0.5)
    assert (plan.cost, plan.lower_bound, variance_at(plan.positions_m)) == pytest.approx([1 / sensors] * 3, rel=1e-5)
    assert_on_box(plan.positions_m + joint)


def test_two_sensors_line_up_with_a_joint_outside_a_sphere():
    plan = plan_deployment(load_part("sphere", [1]), joint_m=(1, 2, 2), sensors=2)
    assert variance_at(plan.positions_m) == pytest.approx(2**2 + 1**2, rel=1e-4)  # from 2 and 4 away: 2a - b
    assert np.linalg.norm(np.add(plan.positions_m, (1, 2, 2)), axis=1) == pytest.approx(1, abs=1e-12)


def test_a_tie_goes_to_sensors_that_also_measure_turning():
    plan = plan_deployment(BOX, sensors=4)
    assert plan.cost == pytest.approx(1 / 4)
    assert total_cost(plan.positions_m) < 1


def test_gravity_does_not_depend_on_the_unit():
    costs = [
        plan_deployment(
            load_part("cylinder", [3 * cm, 20 * cm]), joint_m=(0, 5 * cm, -14 * cm), sensors=5, min_spacing_m=2 * cm
        ).cost
        for cm in (0.01, 10)
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-4)


def test_the_error_carried_to_a_child_counts():
    alone = plan_deployment(BOX, joint_m=END, sensors=6)
    parent = plan_deployment(BOX, joint_m=END, sensors=6, children_m=[(7.5, 0, 0)])
    own, carried = variance_at(parent.positions_m), variance_at(parent.positions_m, (15, 0, 0))
    assert (alone.cost, parent.cost, own, carried) == pytest.approx((1 / 6, 2 / 3, 1 / 3, 1 / 3), rel=1e-5)
    assert parent.carried_error_deg == pytest.approx([alone.error_deg * 2**0.5], rel=1e-4)
    assert parent.summary.endswith("carried to the next joints 0.239°")


@pytest.mark.parametrize("objective", ["total", "gravity"])
def test_brute_force_beats_neither_the_search_nor_the_bound(objective):
    joint = np.array([-10, 1, 4])
    points = np.array(list(product((-7.5, -2, 7.5), (-2.5, 2.5), (-2.5, 0, 2.5)))) - joint
    layouts = np.array([layout(five) for five in combinations(points, 5)])
    inverses = np.linalg.inv(layouts @ layouts.transpose(0, 2, 1) + 1e-9 * np.eye(4))
    least = (np.trace(inverses, axis1=1, axis2=2) if objective == "total" else inverses[:, 0, 0]).min()
    plan = plan_deployment(BOX, joint_m=joint, sensors=5, objective=objective)
    assert 0.85 * plan.cost < plan.lower_bound < plan.cost <= least + 1e-6


@pytest.mark.parametrize(("shape", "size"), [("sphere", [2]), ("cylinder", [2, 3]), ("arm", [1, 6]), ("prism", [3, 4])])
def test_the_bound_of_a_poor_placement_holds_for_the_best_one(shape, size):
    request = {"joint_m": (0.5, 3, -4), "sensors": 8, "objective": "total", "fixed_m": [(0, 0, 0)]}
    request["keep_clear"] = [KeepClear((0, 1, -2), (0, 1, -2), 1.5)]
    part = load_part(shape, size)
    bound = plan_deployment(part, method="random", **request).lower_bound
    assert 0.9 < bound / plan_deployment(part, **request).cost <= 1


@pytest.mark.parametrize("method", ["exchange", "metropolis", "lid", "random"])
def test_a_real_mount_is_respected_even_when_misplaced(method):
    regions = [KeepClear((-7.5, -3, -3), (-7.5, 3, 3)), KeepClear((7.5, 2.5, 2.5), (7.5, 2.5, 2.5), 3)]
    mount = {"min_spacing_m": 1.5, "tolerance_m": 0.25, "keep_clear": regions, "fixed_m": [(0, 0, 1)]}
    plan = plan_deployment(BOX, joint_m=END, sensors=6, method=method, **mount)
    fixed, placed = np.split(plan.positions_m + END, [1])
    assert fixed.tolist() == [[0, 0, 1]]
    assert_on_box(placed)
    assert pdist(plan.positions_m).min() >= 2 - 1e-9
    assert placed[:, 0].min() >= -7.25 - 1e-9
    assert cdist(placed, [(7.5, 2.5, 2.5)]).min() >= 3.25 - 1e-9
    assert plan.lower_bound <= plan.cost == pytest.approx(variance_at(plan.positions_m))


@pytest.mark.parametrize(("shape", "size", "sensors", "spacing"), [("box", [2, 2, 2], 8, 2), ("sphere", [1], 12, 1.05)])
def test_the_tightest_spacing_is_met(shape, size, sensors, spacing):
    plan = plan_deployment(load_part(shape, size), sensors=sensors, min_spacing_m=spacing)
    assert pdist(plan.positions_m).min() >= spacing - 1e-9


def test_sensors_that_are_all_fixed_are_only_rated():
    tetrahedron = [(-7.5, -2.5, -2.5), (-7.5, 2.5, 2.5), (7.5, -2.5, 2.5), (7.5, 2.5, -2.5)]
    plan = plan_deployment(BOX, joint_m=END, sensors=4, objective="total", fixed_m=tetrahedron)
    assert plan.cost == pytest.approx(0.5844, abs=1e-4)  # the paper's figure 6


def test_the_fewest_sensors_reach_the_wanted_error():
    request = {"joint_m": END, "min_spacing_m": 4, "noise_m_s2": 0.5}
    plan = plan_deployment(BOX, wanted_error_deg=2, **request)
    assert plan.error_deg <= 2 < plan_deployment(BOX, sensors=len(plan.positions_m) - 1, **request).error_deg


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"sensors": 3, "objective": "total"}, "too few sensors: `total` needs at least 4"),
        ({"sensors": 1}, "too few sensors: `gravity` needs at least 2"),
        ({"sensors": 3, "method": "lid"}, "`lid` needs at least 4"),
        ({"sensors": 2, "children_m": [(1, 0, 0), (0, 1, 0)]}, "too few sensors: found no line"),
        ({"sensors": 2, "fixed_m": np.eye(3)}, "must include the 3 that are fixed"),
        ({"sensors": 129}, "limit of 128"),
        ({"sensors": 8, "min_spacing_m": 9}, "spacing cannot be met"),
        ({"sensors": 4, "min_spacing_m": 1e5, "method": "random"}, "spacing cannot be met"),
        ({"sensors": 4, "keep_clear": [KeepClear((0, 0, 0), (0, 0, 0), 20)]}, "leave no room"),
        ({"sensors": 4, "objective": "total", "fixed_m": [(0, 0, 0), (1, 0, 0), (2, 0, 0)]}, "one plane"),
        ({"wanted_error_deg": 0.001}, "more than the limit of 128 sensors"),
        ({"wanted_error_deg": 0.1, "min_spacing_m": 9}, "out of reach: the spacing"),
        ({}, "either a number of sensors or a wanted error"),
        ({"sensors": 4, "joint_m": (0, np.nan, 0)}, "joint must be finite"),
        ({"sensors": 4, "joint_m": (0, 0)}, "three coordinates"),
        ({"sensors": 4, "min_spacing_m": -1}, "spacing must be from 0"),
        ({"sensors": 4, "seed": -1}, "seed cannot be negative"),
        ({"sensors": 4, "method": "metro"}, "did you mean 'metropolis'"),
    ],
)
def test_an_impossible_request_names_its_cause(asked, cause):
    with pytest.raises(BisnError, match=cause):
        plan_deployment(BOX, **asked)
