"""What a request can choose from, and its limits. `bisn deploy --help` needs these without numpy."""

# What each number of a shape's size is.
SHAPES = {
    "sphere": ("radius",),
    "box": ("x", "y", "z"),
    "prism": ("side", "length"),
    "cylinder": ("radius", "length"),
    "arm": ("radius", "length"),
}
FEWEST_SENSORS = {"gravity": 2, "total": 4}  # for each objective
METHODS = ("exchange", "metropolis", "lid", "random")

NOISE_M_S2 = 0.05  # as a rig assumes
TURNING = (3.0, 10.0)  # rad/s and rad/s²: a brisk limb

MAX_SENSORS = 128
MAX_ITEMS = 64  # regions to keep clear, children's joints, and the solids of a URDF's link
MIN_LENGTH, MAX_LENGTH = 1e-6, 1e6
MAX_RATIO = 1e4  # between the lengths of one request
MAX_FACES = 2_000_000
MAX_MESH_BYTES = 200_000_000
