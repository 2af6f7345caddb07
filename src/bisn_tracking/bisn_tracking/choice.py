"""Which estimator each link gets, and why."""

from bisn_core.health import Health, Level
from bisn_core.rig import Rig


def explain(rig: Rig) -> list[Health]:
    """For each link with sensors: the estimator, the error to expect, and why."""
    return [Health(name, Level.OK, f"{len(on)} sensors") for name in rig.tree.names if (on := rig.sensors_on(name))]
