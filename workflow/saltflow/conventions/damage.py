"""Damage to a user's NetCDF file: what the library would read as zeros, or report only as an "HDF error"."""

import fcntl
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from saltflow.errors import InputError

CLASSIC_MARKS, HDF_MARK = (b"CDF\x01", b"CDF\x02", b"CDF\x05"), b"\x89HDF"

_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def _classic_size(file: BinaryIO, version: int) -> int:
    """Where a NetCDF-3 file's last value ends, by its header. The library does not tell the offsets."""

    def number(size: int = 8 if version == 5 else 4) -> int:
        if len(data := file.read(size)) < size:
            raise EOFError("it ends within its header")
        return int.from_bytes(data)

    def skip(size: int) -> None:
        file.seek(size + -size % 4, 1)

    def entries() -> Iterator[None]:
        """Steps to each entry of a list, past its name."""
        skip(4)
        for _ in range(number()):
            skip(number())
            yield

    def skip_attributes() -> None:
        for _ in entries():
            skip(_TYPE_BYTES[number(4)] * number())

    records, lengths = number(), [number() for _ in entries()]
    skip_attributes()
    ends, in_a_record = [0], []
    for _ in entries():
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _TYPE_BYTES[number(4)] * math.prod(filter(None, shape))
        number()  # the size again, unless it is too large
        end = number(4 if version == 1 else 8) + size
        if 0 not in shape:
            ends.append(end)
        elif records:
            in_a_record.append((end, size))
    stride = sum(size + -size % 4 * (len(in_a_record) > 1) for _, size in in_a_record)
    return max(ends + [end + (records - 1) * stride for end, _ in in_a_record])


def refuse_cut(path: Path) -> None:
    """Holds the file's length against that which its header states."""
    with path.open("rb") as file:
        stated, mark = 0, file.read(4)
        if mark in CLASSIC_MARKS:
            try:
                stated = _classic_size(file, mark[3])
            except (LookupError, ValueError, OverflowError):
                raise EOFError("its header makes no sense") from None
        elif mark == HDF_MARK and len(block := mark + file.read(48)) == 52:
            stated = int.from_bytes(block[{0: 40, 1: 44}.get(block[8], 28) :][:8], "little")
    if (size := path.stat().st_size) < stated or not size:
        raise EOFError(f"it is cut short, with {size:,} of its {stated:,} bytes" if size else "it is empty")


def _is_being_written(path: Path) -> bool:
    """HDF5 locks a file while it writes."""
    with suppress(OSError), path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def explained(path: Path, error: Exception) -> str:
    """The cause and the fix of a library's failure to read."""
    cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
    if isinstance(error, FileNotFoundError | PermissionError):
        return f"{cause}; check the path, and who may read it"
    if _is_being_written(path):
        return "another program is still writing it; wait until that has closed it"
    return f"{cause}; the file is damaged or incomplete, so copy it again, or wait until it is written"


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Round a library's call that reads `what`. Each codec has exceptions of its own."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        raise InputError(f"cannot read {what}: {explained(path, error)}") from None
