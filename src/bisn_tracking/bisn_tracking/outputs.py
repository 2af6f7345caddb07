"""Estimates as the tracker's topics. The node publishes these bytes, and `bisn track` writes them to a bag."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bisn_core import cdr, kinematics, quaternions
from bisn_core.arrays import Floats, Ints
from bisn_core.figure import Figure
from bisn_core.messages import pose_message
from bisn_core.names import ros_name
from bisn_core.poses import LinkStatus
from bisn_core.recording import Recording
from bisn_core.rig import Rig
from bisn_core.units import ACCEL, GYRO, MAG
from bisn_tracking.estimates import Estimates
from bisn_tracking.urdf import robot_description

SKELETON_PERIOD_NS = 33_000_000

Stamped = tuple[Ints, list[bytes]]


@dataclass(frozen=True)
class Output:
    topic: str  # under the rig's name, unless it starts with a slash
    type_name: str
    messages: Callable[[Recording, Estimates], Stamped]


def latched_outputs(rig: Rig) -> list[tuple[str, str, bytes]]:
    """(topic, type, message) for what is published once."""
    mounts = cdr.tf_layout([(rig.frame(sensor.link), rig.sensor_frame(sensor.name)) for sensor in rig.sensors])
    places = [(*(s.position_m or (0, 0, 0)), *s.mount.link_from_sensor[quaternions.TO_XYZW]) for s in rig.sensors]
    return [
        ("robot_description", "std_msgs/msg/String", cdr.string_message(robot_description(rig))),
        ("/tf_static", "tf2_msgs/msg/TFMessage", mounts.fill(np.zeros(1, int), np.array(places))[0]),
    ]


def streaming_outputs(rig: Rig) -> list[Output]:
    """Gravity comes first, since a controller is waiting for it. The samples must be in the rig's order."""
    outputs = []
    for name, kind, layout, messages in (
        ("gravity", "geometry_msgs/msg/Vector3Stamped", cdr.vector_layout, _gravity),
        ("imu/data", "sensor_msgs/msg/Imu", cdr.imu_layout, _imu),
    ):
        for i, link in enumerate(rig.tree.names):
            outputs.append(Output(f"{ros_name(link)}/{name}", kind, partial(messages, layout(rig.frame(link)), i)))
    outputs += [
        Output("pose", "bisn_interfaces/msg/Pose", lambda _, poses: (poses.time_ns[:1], [pose_message(poses)])),
        Output("/tf", "tf2_msgs/msg/TFMessage", _Transforms(rig)),
        Output("joint_states", "sensor_msgs/msg/JointState", _Joints(rig)),
        Output("skeleton", "visualization_msgs/msg/MarkerArray", _Skeleton(rig)),
    ]
    for i, sensor in enumerate(rig.sensors):
        topic, frame = f"sensors/{ros_name(sensor.name)}/imu", rig.sensor_frame(sensor.name)
        outputs.append(Output(f"{topic}/data_raw", "sensor_msgs/msg/Imu", partial(_raw, cdr.imu_layout(frame), rig, i)))
        if "mag" in sensor.channels:
            field = partial(_field, cdr.magnetic_field_layout(frame), rig, i)
            outputs.append(Output(f"{topic}/mag", "sensor_msgs/msg/MagneticField", field))
    return outputs


def _filled(layout: cdr.Layout, time_ns: Ints, values: Floats) -> Stamped:
    return time_ns, layout.fill(time_ns, values)


def _with_covariance(values: Floats, variance: Floats | float) -> Floats:
    """Values and their nine covariances. ROS marks a missing quantity with -1, and an unknown covariance with 0."""
    fields = np.zeros((len(values), values.shape[1] + 9))
    fields[:, :-9], fields[:, -9::4] = values, variance
    fields[np.isnan(values[:, 0]), -9:] = (-1, 0, 0, 0, 0, 0, 0, 0, 0)
    return np.where(np.isnan(fields), 0, fields)


def _gravity(layout: cdr.Layout, link: int, _: Recording, estimates: Estimates) -> Stamped:
    fresh = estimates.status[:, link] != LinkStatus.STALE.value
    return _filled(layout, estimates.time_ns[fresh], estimates.gravity[fresh, link])


def _imu(layout: cdr.Layout, link: int, _: Recording, estimates: Estimates) -> Stamped:
    fields = [
        _with_covariance(
            estimates.world_from_link[:, link, quaternions.TO_XYZW], estimates.orientation_variance[:, link]
        ),
        _with_covariance(estimates.angular_velocity[:, link], estimates.rate_variance[:, link, None]),
        _with_covariance(estimates.specific_force[:, link], estimates.force_variance[:, link, None]),
    ]
    fresh = estimates.status[:, link] != LinkStatus.STALE.value
    return _filled(layout, estimates.time_ns[fresh], np.hstack(fields)[fresh])


def _raw(layout: cdr.Layout, rig: Rig, sensor: int, samples: Recording, _: Estimates) -> Stamped:
    values, described = samples.values[:, sensor], rig.sensors[sensor]
    fields = [
        _with_covariance(np.full((len(values), 4), np.nan), 0),
        _with_covariance(values[:, GYRO], described.gyro_noise_rad_s**2),
        _with_covariance(values[:, ACCEL], described.accel_noise_m_s2**2),
    ]
    present = np.isfinite(values[:, ACCEL]).all(1) | np.isfinite(values[:, GYRO]).all(1)
    return _filled(layout, samples.time_ns[present], np.hstack(fields)[present])


def _field(layout: cdr.Layout, rig: Rig, sensor: int, samples: Recording, _: Estimates) -> Stamped:
    present = np.isfinite(samples.values[:, sensor, MAG]).all(1)
    fields = _with_covariance(samples.values[present, sensor, MAG], rig.sensors[sensor].mag_noise_t ** 2)
    return _filled(layout, samples.time_ns[present], fields)


class _FreshLinks:
    """One message a row, about the links that are not stale."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self._layouts: dict[bytes, cdr.Layout] = {}

    def layout(self, links: Ints) -> cdr.Layout:
        raise NotImplementedError

    def values(self, estimates: Estimates) -> tuple[Floats, Ints]:
        """(rows, items, ...) numbers, and the link that each item belongs to."""
        raise NotImplementedError

    def __call__(self, _: Recording, estimates: Estimates) -> Stamped:
        fresh = estimates.status != LinkStatus.STALE.value
        values, owners = self.values(estimates)
        changes = (np.flatnonzero((fresh[1:] != fresh[:-1]).any(1)) + 1).tolist()
        messages = []
        for start, end in zip([0, *changes], [*changes, len(fresh)], strict=True):
            if fresh[start].any():
                if (key := fresh[start].tobytes()) not in self._layouts:
                    if len(self._layouts) > 100:
                        self._layouts.clear()
                    self._layouts[key] = self.layout(np.flatnonzero(fresh[start]))
                messages += self._layouts[key].fill(
                    estimates.time_ns[start:end], values[start:end, fresh[start, owners]]
                )
        return estimates.time_ns[fresh.any(1)], messages


class _Transforms(_FreshLinks):
    def layout(self, links: Ints) -> cdr.Layout:
        chosen = [self.rig.tree.links[i] for i in links]
        return cdr.tf_layout([(self.rig.frame(link.parent), self.rig.frame(link.name)) for link in chosen])

    def values(self, estimates: Estimates) -> tuple[Floats, Ints]:
        tree = self.rig.tree
        translation = np.where(np.array(tree.parents)[:, None] < 0, estimates.position_m, tree.joints_m)
        rotation = kinematics.parent_from_link(tree, estimates.world_from_link)[..., quaternions.TO_XYZW]
        return np.concatenate([translation, rotation], -1), np.arange(len(tree.links))


class _Joints(_FreshLinks):
    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._owners = np.array([i for i, link in enumerate(rig.tree.links) for _ in kinematics.joint_axes(link)])

    def layout(self, links: Ints) -> cdr.Layout:
        return cdr.joint_state_layout([name for i in links for name in kinematics.joint_axes(self.rig.tree.links[i])])

    def values(self, estimates: Estimates) -> tuple[Floats, Ints]:
        return kinematics.joint_angles(self.rig.tree, estimates.world_from_link), self._owners


class _Skeleton:
    """The newest row of each period."""

    def __init__(self, rig: Rig) -> None:
        self._figure = Figure(rig)
        self._shown = -1

    def __call__(self, _: Recording, estimates: Estimates) -> Stamped:
        periods = estimates.time_ns // SKELETON_PERIOD_NS
        rows = np.flatnonzero((np.diff(periods, append=periods[-1] + 1) != 0) & (periods != self._shown))
        self._shown = periods[-1]
        frames = [
            cdr.marker_array(self._figure.shapes(estimates, row), int(estimates.time_ns[row])) for row in rows.tolist()
        ]
        return estimates.time_ns[rows], frames
