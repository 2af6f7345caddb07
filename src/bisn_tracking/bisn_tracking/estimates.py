"""What the tracker gives for a block of samples."""

from dataclasses import dataclass, fields

from bisn_core.arrays import Flags, Floats
from bisn_core.poses import Poses


@dataclass(frozen=True, eq=False)
class Estimates(Poses):
    """Poses, and what else is known of each link. Vectors are in the link's frame, and NaN where unknown."""

    specific_force: Floats  # (rows, links, 3) m/s²: at the joint for an array, otherwise at the sensor
    angular_velocity: Floats  # (rows, links, 3) rad/s
    angular_acceleration: Floats  # (rows, links, 3) rad/s²
    orientation_variance: Floats  # (rows, links, 3) rad², about the world's x, y and z
    force_variance: Floats  # (rows, links), of each axis
    rate_variance: Floats  # (rows, links), of each axis
    heading_known: Flags  # (rows, links): a compass, or hinges down to the world, hold the heading
    field_disturbed: Flags  # (rows, links): the link's magnetometer does not read the Earth's field

    def __getitem__(self, rows: slice) -> "Estimates":
        return Estimates(self.links, *(getattr(self, field.name)[rows] for field in fields(self)[1:]))
