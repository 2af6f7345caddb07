"""Reading recordings from files, whatever wrote them.

`sources` tells the format from the content, and finds the streams in a table, a folder or a bag. `feeds` picks the
rig's sensors from them and brings those to SI units, which `plausibility` checks. `align` puts them on one clock.
`reader` is these steps in a row. The rig imports `columns`, so this module imports the rest only when it is used.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bisn_core.files import StrPath
    from bisn_core.recording import Recording
    from bisn_core.rig import Rig


def read_blocks(path: StrPath, rig: Rig | None = None) -> Iterator[Recording]:
    """Stream a recording in blocks, in bounded memory. With a rig, the sensors are the rig's, in its order."""
    from bisn_core.formats.reader import open_recording

    with open_recording(path, rig) as opened:
        yield from opened.blocks()


def read_recording(path: StrPath, rig: Rig | None = None) -> Recording:
    """Read a whole recording into memory."""
    from bisn_core.recording import concatenate

    return concatenate(list(read_blocks(path, rig)))
