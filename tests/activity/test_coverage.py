import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.stats import norm

from bisn_activity import longest_schedule
from bisn_activity.actions.coverage import Compatibility, bhattacharyya, greedy_cover
from bisn_activity.actions.lifetime import Scheduler

SEEDS = st.integers(0, 10**6)


def graphs_without(actions, **confused):
    """Each node tells all pairs apart but those named."""
    edges = np.tile(~np.eye(len(actions), dtype=bool), (len(confused), 1, 1))
    for node, pairs in enumerate(confused.values()):
        for a, b in (map(actions.index, pair) for pair in pairs.split()):
            edges[node, a, b] = edges[node, b, a] = False
    return Compatibility(tuple(confused), tuple(actions), edges)


def random_graphs(seed, nodes=6, actions=5, density=0.55):
    edges = np.triu(np.random.default_rng(seed).random((nodes, actions, actions)) < density, 1)
    return Compatibility(tuple(map(str, range(nodes))), tuple(map(str, range(actions))), edges | edges.swapaxes(1, 2))


def is_complete(graphs, nodes):
    return (graphs.edges[np.isin(graphs.nodes, list(nodes))].any(0) == graphs.edges.any(0)).all()


def complete_sets(graphs):
    subsets = (s for size in range(len(graphs.nodes) + 1) for s in itertools.combinations(graphs.nodes, size))
    return [subset for subset in subsets if is_complete(graphs, subset)]


def test_bhattacharyya_is_the_overlap_of_the_densities():
    x = np.linspace(-30, 30, 60_001)
    overlap = np.sqrt(norm.pdf(x, 0, 1) * norm.pdf(x, 2, 3)).sum() * 0.001
    assert bhattacharyya(np.zeros(1), np.eye(1), np.full(1, 2), 9 * np.eye(1)) == pytest.approx(2 * (1 - overlap))


def test_the_papers_three_nodes():
    graphs = graphs_without("ABCDE", I="AB", II="BD BE", III="DB DE")
    action, speakers = graphs.decide({"I": "A", "II": "B", "III": "D"})
    assert action == "B"
    assert speakers in (("I", "II"), ("I", "III"))


def test_a_master_that_is_sure_speaks_alone():
    assert graphs_without("ABC", I="AB", II="BC").decide({"I": "C", "II": "B"}) == ("C", ("I",))


@given(SEEDS)
def test_the_exact_cover_is_as_small_as_brute_force_finds(seed):
    graphs = random_graphs(seed)
    assert len(graphs.cover()) == len(complete_sets(graphs)[0]) <= len(graphs.cover("greedy"))
    assert is_complete(graphs, graphs.cover())
    assert is_complete(graphs, graphs.cover("greedy"))


def test_the_greedy_method_takes_the_largest_first():
    demands = np.array([[1, 1, 0], [1, 1, 0], [1, 0, 1], [1, 0, 1], [0, 1, 0], [0, 0, 1]], bool)
    assert greedy_cover(demands) == [0, 1, 2]


def test_chosen_actions_need_fewer_nodes_and_hopeless_pairs_are_named():
    graphs = graphs_without("ABCD", I="AB CD", II="AC CD")
    assert (graphs.cover(), graphs.inseparable()) == (("I", "II"), [("C", "D")])
    assert graphs.among(["A", "B"]).cover() == ("II",)


@given(SEEDS)
def test_the_lifetime_is_that_of_the_programme_over_all_complete_sets(seed):
    graphs, energy = random_graphs(seed), np.random.default_rng(seed).uniform(0, 100, 6)
    members = np.array([np.isin(graphs.nodes, nodes) for nodes in complete_sets(graphs)]).T
    shifts = longest_schedule(graphs, dict(zip(graphs.nodes, energy, strict=True)))
    assert sum(s.duration for s in shifts) == pytest.approx(-linprog(-np.ones(members.shape[1]), members, energy).fun)
    assert all(is_complete(graphs, shift.nodes) for shift in shifts)
    assert (sum(s.duration * np.isin(graphs.nodes, s.nodes) for s in shifts) <= energy + 1e-6).all()


def test_fifteen_thousand_complete_sets_are_not_listed():
    edges = np.zeros((30, 4, 4), bool)
    for node, (a, b) in enumerate(5 * list(itertools.combinations(range(4), 2))):
        edges[node, a, b] = edges[node, b, a] = True
    graphs = Compatibility(tuple(map(str, range(30))), tuple("ABCD"), edges)
    assert sum(s.duration for s in longest_schedule(graphs, dict.fromkeys(graphs.nodes, 1.0))) == pytest.approx(5)


@pytest.mark.parametrize("seed", range(3))
def test_a_simulated_network_lives_as_long_as_the_programme_says(seed):
    graphs = random_graphs(seed, density=0.7)
    scheduler, charge_s, lived_s = Scheduler(graphs, 600.0), dict.fromkeys(graphs.nodes, 600), 0
    promised_s = scheduler.lifetime_s
    while is_complete(graphs, awake := [n for n in graphs.nodes if n not in scheduler.asleep and charge_s[n]]):
        charge_s |= {node: charge_s[node] - 1 for node in awake}
        scheduler.advance(1, awake)
        lived_s += 1
    assert promised_s > 600
    assert lived_s == pytest.approx(promised_s, abs=1)


def test_others_take_over_from_a_dead_node_and_it_may_return():
    scheduler = Scheduler(graphs_without("ABC", I="", II="AB", III="AC"), 1000.0)
    (first,) = {("II", "III"), ("I",)} - {scheduler.asleep}
    scheduler.advance(4, [])
    assert not scheduler.dead
    scheduler.advance(2, [])
    assert (scheduler.dead, scheduler.asleep, scheduler.lost_pairs) == (set(first), (), [])
    assert scheduler.lifetime_s == pytest.approx(1000)
    scheduler.advance(1, ["I", "II", "III"])
    assert (scheduler.dead, scheduler.lifetime_s) == (set(), pytest.approx(1998))
