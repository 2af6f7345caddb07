"""What the benchmarks share: the public recordings, and tables in Markdown."""

import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
IMAGES = ROOT / "docs/images"


def exported(name: str) -> Path:
    """The folder with one public set's rig.yaml and CSV files."""
    folder = Path(os.environ.get("BISN_RECORDINGS", ""), name)
    if not (folder / "rig.yaml").is_file():
        sys.exit(f"This benchmark needs the `{name}` recordings. Set BISN_RECORDINGS: see docs/development.md.")
    return folder


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Floats get three significant digits; format a cell yourself for anything else."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(_cell(value) for value in row)} |", flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"
    return str(value)
