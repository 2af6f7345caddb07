import numpy as np
import pytest
from PIL import Image

from bisn_activity import ActionStream, example_of, load_action_model, train_actions
from bisn_activity.actions.features import paper_features
from bisn_activity.stored import save_model
from bisn_core import BisnError
from bisn_core.recording import in_blocks
from support import FIXTURES, bisn, write_rig
from support.people import MOVE_LINKS, MOVES, acted, moving, person, saved, silenced

RIG = person(MOVE_LINKS)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three subjects show each move twice, and a fourth once."""
    folder, rows = tmp_path_factory.mktemp("actions"), ["path,label,subject"]
    write_rig(folder, [{"name": link, "link": link, "channels": ["accel"]} for link in MOVE_LINKS], rate_hz=50)
    for i, (label, pose) in enumerate(MOVES.items()):
        for take in range(7):
            saved(moving(RIG, [pose], 10 * i + take), folder / f"{label}{take}.csv")
        rows += [f"{label}{take}.csv,{label},s{take // 2}" for take in range(6)]
    (folder / "manifest.csv").write_text("\n".join(rows))
    for method in ("default", "paper"):
        assert train(folder, "manifest.csv", folder / method, "--method", method).status == 0
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return load_action_model(folder / "default")


def train(folder, manifest, output, *more):
    return bisn("actions", "train", folder / manifest, "--rig", folder / "rig.yaml", "-o", output, *more)


def test_the_seven_features_follow_an_eight_point_average():
    signal = np.random.default_rng(0).normal(size=40)
    x = np.convolve(np.pad(signal, (4, 3), "edge"), np.ones(8) / 8, "valid")
    expected = [x.mean(), x[-1] - x[0], x.std(), x.max() - x.min(), np.sqrt(np.mean(x**2)), np.median(x), x.max()]
    np.testing.assert_allclose(paper_features(signal[:, None]), expected)


@pytest.mark.parametrize("method", ["default", "paper"])
def test_a_new_subject_is_recognised_with_all_nodes_and_with_few(folder, method):
    words = "actions", "classify", *(folder / f"{label}6.csv" for label in MOVES), "--model", folder / method, "--json"
    whole, few = bisn(*words).json, bisn(*words, "--cover").json
    assert [entry["action"] for entry in whole] == [entry["action"] for entry in few] == list(MOVES)
    assert all(entry["sensors_used"] == MOVE_LINKS for entry in whole)
    assert np.mean([len(entry["sensors_used"]) for entry in few]) <= 2


def test_cover_depends_only_on_the_nodes_that_it_names(model):
    recording = moving(RIG, [MOVES["wave"]], 99)
    verdict = model.classify([recording], cover=True)
    assert model.classify([recording.for_sensors(verdict.sensors_used)], cover=True) == verdict


def test_with_cover_a_file_needs_only_the_nodes_that_are_asked(folder, model, tmp_path):
    recording = moving(RIG, [MOVES["wave"]], 99)
    used = model.classify([recording], cover=True).sensors_used
    words = (
        "actions",
        "classify",
        saved(recording.for_sensors(used), tmp_path / "few.csv"),
        "--model",
        folder / "default",
    )
    (entry,) = bisn(*words, "--cover", "--json").json
    assert (entry["action"], tuple(entry["sensors_used"])) == ("wave", used)
    assert bisn(*words).status == 2


def test_a_rig_says_how_to_read_a_file_and_must_fit_the_model(folder, tmp_path):
    (tmp_path / "take.csv").write_text((folder / "kick6.csv").read_text().replace("chest.", "sternum."))
    words = "actions", "classify", tmp_path / "take.csv", "--model", folder / "default", "--json"
    sensors = [{"name": link, "link": link, "channels": ["accel"]} for link in MOVE_LINKS]
    rig = write_rig(tmp_path, sensors, rate_hz=50, columns={"sensors": {"chest": {"source": "sternum"}}})
    assert bisn(*words, "--cover").status == 2
    assert bisn(*words, "--rig", rig).json[0]["action"] == "kick"
    assert "needs the sensor 'chest'" in bisn(*words, "--rig", write_rig(tmp_path, sensors[1:])).err


def test_another_rate_and_a_dead_node_do_no_harm(model):
    verdict = model.classify([silenced(moving(person(MOVE_LINKS, 128), [MOVES["kick"]], 99), "l_shin")])
    assert verdict.action == "kick"
    assert "l_shin" not in verdict.sensors_used


@pytest.mark.parametrize("pose", [{"pelvis": [0, 70]}, {"l_thigh": [0, 50], "l_forearm": [-120]}])
def test_an_unfamiliar_movement_is_unknown(model, pose):
    assert model.classify([moving(RIG, [pose], 99)]).action == "unknown"


def test_stillness_and_a_scrap_are_unknown(model):
    still = acted(RIG, [(0, {}), (4, {})])
    assert model.classify([still]).action == model.classify([still[:5]]).action == "unknown"
    assert ActionStream(model).update(still) == []


def test_a_gyroscope_tells_which_way_a_person_turns():
    rig, turns = (
        person([{"name": "hip", "link": "pelvis"}]),
        {"left": {"pelvis": [0, 0, 80]}, "right": {"pelvis": [0, 0, -80]}},
    )
    examples = [
        example_of([moving(rig, [pose], seed)], rig, label) for label, pose in turns.items() for seed in range(3)
    ]
    model = train_actions(examples, rig)
    assert [model.classify([moving(rig, [pose], 9)]).action for pose in turns.values()] == list(turns)


def test_a_stream_is_cut_into_its_actions_whatever_the_blocks(folder, model, tmp_path):
    recording = moving(RIG, MOVES.values(), 99, rest_s=3)
    stream = ActionStream(model)
    live = [one for block in in_blocks([recording], 7) for one in stream.update(block)]
    assert [one.verdict.action for one in live] == list(MOVES)
    assert live == ActionStream(model).update(recording)
    cut = bisn("actions", "cut", saved(recording, tmp_path / "long.csv"), "--model", folder / "default", "--json").json
    assert [entry["action"] for entry in cut] == list(MOVES)
    assert (cut[0]["start"], cut[0]["end"]) == (pytest.approx(3, abs=0.4), pytest.approx(5.2, abs=0.7))


def test_the_plan_names_a_cover_and_draws_the_graphs(folder, tmp_path):
    words = "actions", "plan", "--model", folder / "default", "--battery-hours", 10, "--json"
    plan = bisn(*words, "--picture", tmp_path / "graphs.png").json
    assert 1 <= len(plan["cover"]) <= len(plan["greedy"]) <= 2
    assert plan["inseparable"] == []
    assert plan["lifetime_hours"] == pytest.approx(sum(shift["hours"] for shift in plan["schedule"]))
    assert plan["lifetime_hours"] >= 20
    assert np.asarray(Image.open(tmp_path / "graphs.png").convert("L")).std() > 10
    assert bisn(*words, "--only", "kick", "kick_back").json["lifetime_hours"] >= plan["lifetime_hours"]
    assert "did you mean 'kick'" in bisn(*words, "--only", "kik", "bow").err


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("bow0.csv,bow,a\nlost.csv,bow,a", "lost.csv"),
        ("bow0.csv,bow,a\nbow1.csv,bow,a\nkick0.csv,kick,a", "only one example of 'kick'"),
        ("bow0.csv,bow,a\nbow1.csv,bow,a", "two different actions"),
    ],
)
def test_a_bad_manifest_is_refused(folder, tmp_path, rows, message):
    (folder / "bad.csv").write_text(f"path,label,subject\n{rows}\n")
    ran = train(folder, "bad.csv", tmp_path / "model")
    assert ran.status == 2
    assert "bad.csv" in ran.err
    assert message in ran.err
    assert not (tmp_path / "model").exists()


def test_a_model_that_does_not_fit_is_refused(folder, model, tmp_path):
    other = saved(moving(person(["head", "r_foot"]), [MOVES["bow"]], 0), tmp_path / "other.csv")
    ran = bisn("actions", "classify", other, "--model", folder / "default")
    assert ran.status == 2
    assert "chest" in ran.err
    with pytest.raises(BisnError, match="learnt 'chest' on chest; the rig has it on head"):
        model.check_fits(person([{"name": "chest", "link": "head"}, *MOVE_LINKS[1:]]))


def test_a_damaged_foreign_or_newer_model_is_refused(folder, tmp_path):
    (tmp_path / "cut").write_bytes((folder / "default").read_bytes()[:5000])
    save_model(tmp_path / "empty", "actions", 1, {})
    save_model(tmp_path / "newer", "actions", 2, {})
    save_model(tmp_path / "other", "locate", 1, {})
    messages = {"cut": "damaged", "empty": "damaged", "newer": "update BISN", "other": "bisn locate", "no": "No such"}
    for name, message in messages.items():
        with pytest.raises(BisnError, match=message):
            load_action_model(tmp_path / name)


def test_a_version_1_model_still_works():
    model = load_action_model(FIXTURES / "actions_v1.npz")
    assert [model.classify([moving(RIG, [MOVES[label]], 99)]).action for label in ("bow", "kick")] == ["bow", "kick"]
