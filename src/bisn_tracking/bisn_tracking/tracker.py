"""Samples in, poses out: the one streaming object behind the `tracker` node and `bisn track`."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from vqf import VQF

from bisn_core import kinematics, quaternions
from bisn_core.health import Health, Level
from bisn_core.poses import LinkStatus
from bisn_core.recording import Recording
from bisn_core.rig import Rig
from bisn_core.units import ACCEL, GYRO, MAG
from bisn_tracking.estimates import Estimates


class Tracker:
    def __init__(self, rig: Rig, calibration: Any = None) -> None:
        self._rig = rig
        self._mounts = np.array([sensor.mount.link_from_sensor for sensor in rig.sensors])
        self._filters = [VQF(1 / rig.rate_hz) for _ in rig.tree.links]
        self._held = np.tile(quaternions.IDENTITY, (len(rig.tree.links), 1))
        self._status = np.full(len(rig.tree.links), LinkStatus.STALE)

    def update(self, block: Recording) -> Estimates:
        """One row of estimates for each row of samples, however the stream is cut into blocks."""
        rig, tree, rows = self._rig, self._rig.tree, len(block)
        raw = block.for_sensors(rig.sensor_names).values.reshape(rows, len(rig.sensors), 3, 3)
        values = quaternions.rotate(self._mounts[:, None], raw).reshape(rows, len(rig.sensors), 9)
        shape = rows, len(tree.links)
        orientation, status = np.zeros((*shape, 4)), np.zeros(shape, np.uint8)
        force, rate = np.full((*shape, 3), np.nan), np.full((*shape, 3), np.nan)
        for link, name in enumerate(tree.names):
            if not (sensors := rig.sensors_on(name)):
                parent = tree.parents[link]
                orientation[:, link] = orientation[:, parent] if parent >= 0 else quaternions.IDENTITY
                stale = parent >= 0 and status[:, parent] == LinkStatus.STALE
                status[:, link] = np.where(stale, LinkStatus.STALE, LinkStatus.FOLLOWS)
                continue
            first, channels = values[:, sensors[0]], rig.sensors[sensors[0]].channels
            force[:, link], rate[:, link] = first[:, ACCEL], first[:, GYRO]
            if len(sensors) > 1:  # Q = A P⁺, whose first column is the specific force at the joint
                layout = np.array([(1, *(rig.sensors[s].position_m or (0, 0, 0))) for s in sensors])
                force[:, link] = (values[:, sensors, ACCEL] * np.linalg.pinv(layout)[0][:, None]).sum(1)
            good = np.isfinite(force[:, link]).all(1) & np.isfinite(first[:, rig.sensors[sensors[0]].columns]).all(1)
            found = quaternions.between(force[good, link], (0, 0, 1))
            if "gyro" in channels and good.any():
                field = np.ascontiguousarray(first[good, MAG]) if "mag" in channels else None
                output = self._filters[link].updateBatch(rate[good, link], force[good, link], field)
                found = output["quat6D" if field is None else "quat9D"]
            orientation[:, link] = np.vstack([self._held[link], found])[np.cumsum(good)]
            status[:, link] = np.where(good, LinkStatus.MEASURED, LinkStatus.STALE)
        if rows:
            self._held, self._status = orientation[-1], status[-1]
        return Estimates(
            tree.names,
            block.time_ns,
            orientation,
            kinematics.link_positions(tree, orientation),
            kinematics.gravity_in(orientation),
            status,
            force,
            rate,
            np.full_like(rate, np.nan),
            np.full_like(rate, np.nan),
            np.full(shape, np.nan),
            np.full(shape, np.nan),
            np.zeros(shape, bool),
            np.zeros(shape, bool),
        )

    def reset_heading(self) -> None:
        """From the next sample on, the body stands at the origin and faces +x."""
        for fusion in self._filters:
            fusion.resetState()

    def health(self) -> list[Health]:
        return [
            Health(name, Level.STALE if status == LinkStatus.STALE else Level.OK, LinkStatus(status).name.lower())
            for name, status in zip(self._rig.tree.names, self._status.tolist(), strict=True)
        ]


def smooth(rig: Rig, blocks: Iterable[Recording], calibration: Any = None) -> Iterator[Estimates]:
    """One row of estimates for each row of samples, in blocks that need not be those that came in."""
    return map(Tracker(rig, calibration).update, blocks)
