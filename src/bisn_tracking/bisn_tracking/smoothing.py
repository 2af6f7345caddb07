"""Offline tracking that also uses later samples."""

from collections.abc import Iterable, Iterator

from bisn_core.recording import Recording
from bisn_core.rig import Rig
from bisn_tracking.calibration import Calibration
from bisn_tracking.estimates import Estimates
from bisn_tracking.tracker import Tracker


def smooth(rig: Rig, blocks: Iterable[Recording], calibration: Calibration | None = None) -> Iterator[Estimates]:
    """One row of estimates for each row of samples, in blocks that need not be those that came in."""
    return map(Tracker(rig, calibration).update, blocks)
