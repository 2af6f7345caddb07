"""Actions on subjects left out of training, beside the published k-NN; covers and lifetimes."""

import itertools
import time

import numpy as np

from bisn_activity import ActionStream, example_of, longest_schedule, train_actions
from bisn_activity.actions.coverage import Compatibility
from bisn_activity.actions.lifetime import Scheduler
from bisn_activity.actions.picture import save_graphs
from common import IMAGES, print_table
from labelled import labelled, seconds, share

# Actions that resemble each other more than the rest.
FAMILIES = {
    "umafall": [
        ("forwardFall", "backwardFall", "lateralFall"),
        ("Jogging", "Hopping"),
        ("Aplausing", "HandsUp", "MakingACall", "OpeningDoor"),
    ],
    "sfu": [("fall", "lie_down"), ("walk", "stairs_up", "stairs_down")],
}


def only(features, awake):
    return [row if is_awake else row * np.nan for row, is_awake in zip(features, awake, strict=True)]


def untaught(examples, rig, families):
    """How often a movement is called unknown by a model that was trained without its family."""
    refused = []
    for family in families:
        model = train_actions([e for e in examples if e.label not in family], rig)
        refused += [model.judge_features(e.features).action == "unknown" for e in examples if e.label in family]
    return share(refused)


def recognition(name, rig, trials, method):
    """Rows of the tables on accuracy, on streams and on covers."""
    start = time.process_time()
    examples = [example_of([trial.recording], rig, trial.label, trial.subject, method) for trial in trials]
    describing_s = time.process_time() - start
    subjects, labels = {e.subject for e in examples}, {e.label for e in examples}
    models = {s: train_actions([e for e in examples if e.subject != s], rig, method) for s in subjects}
    accuracy = []
    smallest = {s: model.compatibility().cover() for s, model in models.items()}
    for asked in ("all", "--cover", "smallest cover"):
        awake = smallest if asked == "smallest cover" else dict.fromkeys(subjects, rig.sensor_names)
        heard = [only(e.features, np.isin(rig.sensor_names, awake[e.subject])) for e in examples]
        start = time.process_time()
        verdicts = [
            models[e.subject].judge_features(features, cover=asked == "--cover")
            for e, features in zip(examples, heard, strict=True)
        ]
        speed = seconds(trials) / (describing_s + time.process_time() - start)
        right = share(v.action == e.label for v, e in zip(verdicts, examples, strict=True))
        nodes = float(np.mean([len(v.sensors_used) for v in verdicts]))
        accuracy.append((name, method, asked, right, nodes, speed))

    whole = train_actions(examples, rig, method).compatibility()
    lifetime = sum(shift.duration for shift in longest_schedule(whole, dict.fromkeys(whole.nodes, 68.0)))
    covers = (name, method, ", ".join(whole.cover()), len(whole.cover("greedy")), len(whole.inseparable()), lifetime)
    if method == "paper":
        return accuracy, [], covers
    if name == "sfu":
        save_graphs(IMAGES / "compatibility.png", whole, whole.cover())
    refused = untaught(examples, rig, [[label] for label in labels]), untaught(examples, rig, FAMILIES[name])
    cut, pieces, moving = [], [], [trial for trial in trials if trial.label != "stand"]
    start = time.process_time()
    for trial in moving:
        stream = ActionStream(models[trial.subject])
        found = stream.update(trial.recording) + stream.finish()
        longest = max(found, key=lambda one: one.end_ns - one.start_ns, default=None)
        cut.append(bool(longest) and longest.verdict.action == trial.label)
        pieces.append(len(found))
    speed = seconds(moving) / (time.process_time() - start)
    return accuracy, [(name, share(cut), float(np.mean(pieces)), speed, *refused)], covers


def random_graphs(random, nodes, actions, density):
    edges = np.triu(random.random((nodes, actions, actions)) < density, 1)
    return Compatibility(
        tuple(f"n{i}" for i in range(nodes)), tuple(map(str, range(actions))), edges | edges.transpose(0, 2, 1)
    )


def three_nodes():
    """The paper's example: I confuses A with B, II confuses B with D and E, and III confuses D with B and E."""
    edges = np.tile(~np.eye(5, dtype=bool), (3, 1, 1))
    for node, a, b in ((0, 0, 1), (1, 1, 3), (1, 1, 4), (2, 3, 1), (2, 3, 4)):
        edges[node, a, b] = edges[node, b, a] = False
    action, speakers = Compatibility(("I", "II", "III"), tuple("ABCDE"), edges).decide(
        {"I": "A", "II": "B", "III": "D"}
    )
    print_table("The paper's three nodes", ["Action", "Master", "Also sends"], [(action, *speakers)])


def exactness():
    random, agree, greedy = np.random.default_rng(0), [], []
    for _ in range(200):
        graphs = random_graphs(random, 10, 8, 0.4)
        demands = graphs.demands()
        subsets = (nodes for size in range(11) for nodes in itertools.combinations(range(10), size))
        least = next(len(nodes) for nodes in subsets if demands[:, nodes].any(1).all())
        agree.append(len(graphs.cover()) == least)
        greedy.append(len(graphs.cover("greedy")) == least)
    print_table(
        "Smallest cover of 200 random networks", ["Integer programme", "Greedy"], [(share(agree), share(greedy))]
    )


def lifetimes():
    rows, random = [], np.random.default_rng(1)
    for nodes in (8, 16, 32):
        graphs, start = random_graphs(random, nodes, 10, 0.6), time.process_time()
        scheduler = Scheduler(graphs, 68 * 3600.0)
        planned_h, planning_s, lived_s = scheduler.lifetime_s / 3600, time.process_time() - start, 0
        charge_s, demands = dict.fromkeys(graphs.nodes, 68 * 3600.0), graphs.demands()
        while True:
            awake = [node for node in graphs.nodes if node not in scheduler.asleep and charge_s[node] > 0.01]
            if not demands[:, np.isin(graphs.nodes, awake)].any(1).all():
                break
            step_s = min(scheduler.shift_left_s or np.inf, *(charge_s[node] + 1e-3 for node in awake))
            charge_s |= {node: charge_s[node] - step_s for node in awake}
            scheduler.advance(step_s, awake)
            lived_s += step_s
        rows.append((nodes, 68, f"{planned_h:.1f}", f"{lived_s / 3600:.1f}", planning_s))
    header = ["Nodes", "One fixed cover (h)", "Programme (h)", "Simulated network (h)", "Planning (s)"]
    print_table("Lifetime of random networks", header, rows)


def main() -> None:
    sets = {name: labelled(name) for name in ("umafall", "sfu")}
    results = [recognition(name, *sets[name], method) for name in sets for method in ("default", "paper")]
    accuracy, streams, covers = zip(*results, strict=True)
    header = ["Set", "Method", "Nodes", "Right", "Mean nodes", "Times real time"]
    print_table("Each subject left out in turn", header, itertools.chain(*accuracy))
    header = ["Set", "Longest cut right", "Cuts a trial", "Times real time", "Untaught action unknown", "And its like"]
    print_table("Automatic cutting, and unfamiliar movements", header, itertools.chain(*streams))
    print_table("Covers", ["Set", "Method", "Fewest nodes", "Greedy", "Inseparable pairs", "Lifetime (h)"], covers)
    three_nodes()
    exactness()
    lifetimes()


if __name__ == "__main__":
    main()
