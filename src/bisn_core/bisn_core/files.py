"""Reading text in whatever encoding it was saved, and writing files whole or not at all."""

import codecs
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bisn_core.errors import BisnError

StrPath = str | os.PathLike[str]


def detect_encoding(head: bytes) -> str:
    """The encoding of a text that starts with `head`."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 > min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def read_text(path: StrPath, *, max_bytes: int) -> str:
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
        if len(data) > max_bytes:
            raise BisnError(f"{path}: larger than the limit of {max_bytes:,} bytes")
        return data.decode(detect_encoding(data))
    except OSError as error:
        raise BisnError(f"{path}: cannot be read: {error.strerror}") from error
    except UnicodeError as error:
        raise BisnError(f"{path}: not a text file; save it as UTF-8") from error


@contextmanager
def written_whole(path: StrPath) -> Iterator[Path]:
    """Give a place to write a file or folder, which becomes `path` only if the block ends without an error."""
    target = Path(path).resolve()
    try:
        if target.exists() and not (target.is_file() or target.is_dir()):
            yield target  # a device or a pipe cannot be replaced
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=".bisn-", dir=target.parent))
        try:
            yield folder / target.name
            (folder / target.name).replace(target)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise BisnError(f"{path}: cannot be written: {error.strerror or error}") from error


def refuse_overwriting(output: StrPath, *inputs: StrPath | None) -> None:
    for source in inputs:
        if source and Path(source).resolve() == Path(output).resolve():
            raise BisnError(f"{output}: is also an input; choose another name for the output")
