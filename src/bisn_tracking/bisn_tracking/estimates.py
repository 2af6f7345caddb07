"""What the tracker gives for a block of samples."""

from dataclasses import dataclass

from bisn_core.arrays import Floats
from bisn_core.poses import Poses


@dataclass(frozen=True, eq=False)
class Estimates(Poses):
    """Poses, and what else is known of each link. Vectors are in the link's frame, and NaN where unknown."""

    specific_force: Floats  # (rows, links, 3) m/s²
    angular_velocity: Floats  # (rows, links, 3) rad/s
    angular_acceleration: Floats  # (rows, links, 3) rad/s²
    orientation_variance: Floats  # (rows, links, 3) rad², about the world's x, y and z
    force_variance: Floats  # (rows, links), of each axis
    rate_variance: Floats  # (rows, links), of each axis
