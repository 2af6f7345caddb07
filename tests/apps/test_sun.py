"""Doses against arithmetic done by hand, and files of readings."""

import math

import pytest

from bisn_apps import Dosimeter
from bisn_apps.sun.sites import site_of_sensor
from bisn_core import BisnError, load_rig
from support import bisn


def uv(folder, text, *words):
    (folder / "uv.csv").write_text(text, encoding="utf-8")
    return bisn("uv", folder / "uv.csv", "--skin", "II", *words)


def test_twenty_minutes_at_index_eight(tmp_path):
    arm = uv(tmp_path, "time,uv_index\n0,8\n1200,8\n", "--json").json["sites"]["upper_arm"]
    # 8 × 25 mW/m² × 0.675 = 0.135 W/m², and type II burns at 250 J/m²
    assert arm == pytest.approx({"dose_j_m2": 162, "burn_share": 0.648, "left_s": 88 / 0.135})


def test_sunscreen_divides_the_dose(tmp_path):
    arm = uv(tmp_path, "time,uv_index\n0,8\n1200,8\n", "--spf", 15, "--json").json["sites"]["upper_arm"]
    assert (arm["dose_j_m2"], arm["left_s"]) == pytest.approx((10.8, 239.2 / 0.009))


@pytest.mark.parametrize("where", [("--place", "outer forearm"), ("--place", "forearm"), ("--sensor", "r_forearm")])
def test_a_worn_sensor_reads_only_its_sites_share(tmp_path, where):
    result = uv(tmp_path, "time,uv_index\n0,5.8\n1000,5.8\n", *where, "--json").json
    assert (result["place"], result["ambient_index"]) == ("outer_forearm", pytest.approx(10))
    assert result["sites"]["outer_forearm"]["dose_j_m2"] == pytest.approx(145)
    assert result["sites"]["forehead"]["dose_j_m2"] == pytest.approx(77.5)


def test_burnt_skin_has_no_time_left_and_the_dark_has_no_end(tmp_path):
    sites = uv(tmp_path, "time,uv_index\n0,10\n4000,0\n", "--json").json["sites"]
    assert (sites["upper_arm"]["left_s"], sites["cheek"]["left_s"]) == (0, None)
    assert sites["cheek"]["dose_j_m2"] == pytest.approx(0.31 * 500)


@pytest.mark.parametrize(
    "text",
    [
        "Time;UV index\n11:50;8,0\n12:00;\n12:10;8,0\n",
        "uvi,timestamp\n8,2025-06-21 23:50\n8,2025-06-22T00:10:00\n",
        "time [s],UV\n1750500000,8\n1750501200,8\n",
        "time,uv_index\n2025-06-21T12:00+02:00,8\n2025-06-21T10:20Z,8\n",
        "time,uv_index\n12:50 PM,8\n1:10 PM,8\n",
        "time;uv_index\n21.06.2025 23:50;8\n22.06.2025 00:10;8\n",
        "time,uv_index\n45829.5,8\n45829.513888889,8\n",
    ],
)
def test_times_as_people_write_them(tmp_path, text):
    assert uv(tmp_path, text, "--json").json["sites"]["upper_arm"]["dose_j_m2"] == pytest.approx(162)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("time,lux\n0,1\n", "has no column 'uv_index'"),
        ("time,uv_index\n", "has no readings"),
        ("time,uv_index\n0,800\n", "line 2: uv_index is 800"),
        ("time,uv_index\n9,1\n5,1\n", "line 3: the time '5' is earlier"),
        ("time,uv_index\n9,1\n12:00,1\n", "line 3: the time '12:00' is a time of day, unlike those above"),
        ("time,uv_index\nat noon,1\n", "line 2: the time 'at noon' cannot be read"),
    ],
)
def test_a_bad_file_is_refused_with_the_line(tmp_path, text, reason):
    ran = uv(tmp_path, text)
    assert (ran.status, reason in ran.err) == (2, True), ran.err


def test_a_long_gap_adds_no_dose_and_is_reported(tmp_path):
    ran = uv(tmp_path, "time,uv_index\n0,8\n1200,8\n37200,8\n", "--json")
    assert ran.json["sites"]["upper_arm"]["dose_j_m2"] == pytest.approx(162)
    assert "10.0 hours lie in gaps" in ran.err


def test_a_bad_reading_or_a_clock_that_steps_back_loses_nothing():
    dosimeter = Dosimeter(1)
    dosimeter.update(100, 4)
    with pytest.raises(BisnError):
        dosimeter.update(150, math.nan)
    for time_s in (200, 0, 100):
        dosimeter.update(time_s, 4)
    assert dosimeter.sites["thigh"].dose_j_m2 == pytest.approx(200 * 0.1 * 0.33)


def test_the_locator_overrules_the_rig_only_across_regions():
    rig = load_rig("full_body")
    assert [site_of_sensor(rig, "l_hand", seen) for seen in ("", "forearm", "shin")] == ["back_of_hand"] * 2 + ["shin"]
    with pytest.raises(BisnError, match="no part of a person"):
        site_of_sensor(load_rig("broomstick"), "club")
