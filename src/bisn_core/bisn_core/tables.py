"""Writing CSV tables of numbers, a block at a time."""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from bisn_core.arrays import Floats, Ints
from bisn_core.files import StrPath, written_whole
from bisn_core.names import spreadsheet_text


def seconds_text(time_ns: int) -> str:
    """Exact, and without trailing zeros."""
    whole, part = divmod(abs(time_ns), 10**9)
    return f"{'-' * (time_ns < 0)}{whole}.{part:09d}".rstrip("0").rstrip(".")


@contextmanager
def table_writer(path: StrPath, columns: Sequence[str], number: str) -> Iterator[Callable[[Ints, Floats], None]]:
    """Give `write(time_ns, values)` for a table of `time` and `columns`. `number` is a format such as `%.6f`.

    NaN becomes an empty cell. The file appears only when the block ends without an error.
    """
    row = "%s" + f",{number}" * len(columns) + "\n"
    with written_whole(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(["time", *map(spreadsheet_text, columns)])

        def write(time_ns: Ints, values: Floats) -> None:
            rows = zip(time_ns.tolist(), values.reshape(len(time_ns), len(columns)).tolist(), strict=True)
            file.write("".join([row % (seconds_text(time), *cells) for time, cells in rows]).replace("nan", ""))

        yield write
