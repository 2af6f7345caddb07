"""Reading recordings from files."""

from collections.abc import Iterator

from bisn_core.files import StrPath
from bisn_core.formats.table import table_blocks
from bisn_core.recording import Recording, concatenate
from bisn_core.rig import Rig


def read_blocks(path: StrPath, rig: Rig | None = None) -> Iterator[Recording]:
    """Stream a recording in blocks, in bounded memory. With a rig, the sensors are the rig's, in its order."""
    return table_blocks(path, rig)


def read_recording(path: StrPath, rig: Rig | None = None) -> Recording:
    """Read a whole recording into memory."""
    return concatenate(list(read_blocks(path, rig)))
