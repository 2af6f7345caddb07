import numpy as np

from bisn_core import Recording, load_rig
from bisn_core.recording import concatenate, from_counts, in_blocks, to_counts
from bisn_core.units import MISSING_COUNT
from support import write_rig

VALUES = np.arange(25 * 2 * 9.0).reshape(25, 2, 9)
RECORDING = Recording(("a", "b"), np.arange(25), VALUES)


def test_a_stream_is_cut_anew_without_losing_a_row():
    blocks = list(in_blocks([RECORDING[:3], RECORDING[3:4], RECORDING[4:]], 10))
    assert [len(block) for block in blocks] == [10, 10, 5]
    np.testing.assert_array_equal(concatenate(blocks).values, VALUES)


def test_a_sensor_that_is_not_there_is_missing():
    picked = RECORDING.for_sensors(("b", "c"))
    np.testing.assert_array_equal(picked.values[:, 0], VALUES[:, 1])
    assert np.isnan(picked.values[:, 1]).all()


def test_counts_use_the_rigs_scales_and_survive_the_way_through_si(tmp_path):
    rig = load_rig(write_rig(tmp_path, [{"name": "a", "link": "head", "accel_counts_per_g": 4096}]))
    values = np.array([[[9.80665, 1e9, np.nan, np.radians(10), 0, 0, 50e-6, 0, 0]]])
    assert to_counts(values, rig).ravel().tolist() == [4096, 32767, MISSING_COUNT, 164, 0, 0, 500, 0, 0]
    counts = np.broadcast_to(np.arange(-32768, 32768)[:, None, None], (65536, 1, 9))
    np.testing.assert_array_equal(to_counts(from_counts(counts, rig), rig), counts)
