"""A rig drafted from a walk."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from bisn_activity.location.locator import Location
from bisn_core.documents import document_text
from bisn_core.errors import BisnError
from bisn_core.recording import Recording
from bisn_core.regions import UNKNOWN, link_in
from bisn_core.rig import RIG_VERSION, Rig
from bisn_core.units import CHANNELS

_NOTE = """\
# Drafted from a walk. Check each link, and set the height.
# Walking does not tell left from right: the sides below are guesses.
# Add `forward` to each mount; `up` is the axis that was nearest to the sky.
"""


def draft_rig(locations: Mapping[str, Location], sample: Recording) -> str:
    """The rig's text. `sample` is a block of the recording, for its rate and channels. Unknown sensors are left out."""
    sensors, seen = [], Counter[str]()
    for name, location in locations.items():
        if location.region == UNKNOWN:
            continue
        present = np.isfinite(sample.values[:, sample.sensors.index(name)])
        sensor: dict[str, object] = {
            "name": name,
            "link": link_in(location.region, "lr"[seen[location.region] % 2]),
            "channels": [channel for i, channel in enumerate(CHANNELS) if present[:, 3 * i].any()],
        }
        if location.up:
            axis = int(np.abs(location.up).argmax())
            sensor["mount"] = {"up": ("+" if location.up[axis] > 0 else "-") + "xyz"[axis]}
        sensors.append(sensor)
        seen[location.region] += 1
    if not sensors:
        raise BisnError("holds no walking; record at least five seconds of it")
    rate_hz = float(f"{1e9 / np.median(np.diff(sample.time_ns)):.4g}")
    rig = {"version": RIG_VERSION, "name": "subject", "rate_hz": rate_hz, "sensors": sensors}
    return _NOTE + document_text(Rig.model_validate(rig | {"body": {"model": "human", "height_m": 1.75}}))
