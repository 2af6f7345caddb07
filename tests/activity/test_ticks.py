import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bisn_activity.ticks import Ticker, all_ticks
from bisn_core import Recording
from bisn_core.recording import in_blocks


def ramp(time_s):
    time_s = np.asarray(time_s, float)
    return Recording(("a",), np.rint(time_s * 1e9).astype(np.int64), np.tile(time_s[:, None, None], (1, 1, 9)))


@pytest.mark.parametrize("rate_hz", [10, 20, 25, 58.8, 128, 1000])
def test_a_tick_is_the_mean_since_the_last(rate_hz):
    ticks = all_ticks([ramp(np.arange(2 * rate_hz) / rate_hz)], 1)[1:, 0, 0]
    middles = np.arange(1, len(ticks) + 1) / 20 - 0.025
    np.testing.assert_allclose(ticks, middles + 0.5 / rate_hz, atol=0.26 / rate_hz)


@given(st.integers(1, 90))
def test_blocks_do_not_matter(rows):
    recording = ramp(np.r_[np.arange(100) / 33, 4 + np.arange(50) / 70, np.arange(30) / 50])
    np.testing.assert_array_equal(all_ticks(in_blocks([recording], rows), 1), all_ticks([recording], 1))


def test_a_gap_is_missing_and_a_jump_starts_afresh():
    runs = Ticker().update(ramp([0, 0.05, 2, 2.05, 1e6, 1e6 + 0.05, 0, 0.05]))
    assert [(len(run.time_ns), run.fresh) for run in runs] == [(42, True), (2, True), (2, True)]
    assert np.isnan(runs[0].values[2:35]).all()
