"""Damage to a user's NetCDF file or Zarr store: what the library would read as zeros, or call an "HDF error"."""

import fcntl
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from saltflow.errors import InputError

CLASSIC_MARKS, HDF_MARK = (b"CDF\x01", b"CDF\x02", b"CDF\x05"), b"\x89HDF"

_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))
_FLICKER = 0.1  # of a chunk: so little water may be missing at times, and the readers have rules for gaps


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


def _is_stored(file: Path, *, blosc: bool) -> bool:
    """Blosc reads on past the end of a cut chunk, but its header states the length."""
    if not file.is_file():
        return False
    with file.open("rb") as chunk:
        least = max(16, int.from_bytes(chunk.read(16)[12:], "little")) if blosc else 1
    if file.stat().st_size < least:
        raise EOFError(f"its chunk {file} is cut short")
    return True


def _water_beside(array: Any, stored: np.ndarray, index: tuple[int, ...], axis: int) -> Iterator[float]:
    """For each stored neighbour along an axis, the share of the values that touch this chunk which are not the fill."""
    size = array.shards or array.chunks
    box: list[Any] = [slice(k * step, (k + 1) * step) for k, step in zip(index, size, strict=True)]
    for beside, line in ((index[axis] - 1, box[axis].start - 1), (index[axis] + 1, box[axis].stop)):
        if 0 <= beside < stored.shape[axis] and stored[*index[:axis], beside, *index[axis + 1 :]]:
            values = np.asarray(array[*box[:axis], line, *box[axis + 1 :]])
            yield float(np.mean((values != (array.fill_value or 0)) & ~np.isnan(values)))


def refuse_lost_chunks(store: Path, name: str, axes: Sequence[str | None], *, is_coordinate: bool) -> None:
    """Zarr leaves out a chunk that holds only the fill value, so a loss is silent.

    Land stays where it is, so a chunk is lost if the same place has values just before or after. `axes` holds x, y, z,
    t or None for each dimension.
    """
    import zarr  # which NetCDF does without

    time_axis = axes.index("t") if "t" in axes else None
    array = zarr.open_array(store / name, mode="r")
    if not array.ndim or array.dtype.kind not in "fiub":
        return
    size, blosc = array.shards or array.chunks, not array.shards and "blosc" in str(array.compressors[-1:]).lower()
    stored = np.zeros(-(-np.array(array.shape) // size), bool)
    for index in np.ndindex(stored.shape):
        stored[index] = _is_stored(store / name / array.metadata.encode_chunk_key(index), blosc=blosc)
    slack, doubted = _FLICKER * np.isnan(array.fill_value or 0), None
    for index in map(tuple, np.argwhere(~stored).tolist()):
        chunk = f"{name}/{array.metadata.encode_chunk_key(index)}"
        if array.ndim == 1:  # an axis may pass through the fill value, but only in order
            steps = np.diff(np.asarray(array[:], float))
            lost = is_coordinate and axes[0] is not None and not ((steps > 0).all() or (steps < 0).all())
        elif time_axis is None or max(_water_beside(array, stored, index, time_axis), default=0) <= slack:
            lost = False
            if not doubted and (time_axis is None or not index[time_axis]):
                shores = [share for axis in (2, 1) for share in _water_beside(array, stored, index, array.ndim - axis)]
                doubted = chunk if max(shores, default=0) > 1 - _FLICKER or not stored.any() else None
        elif not (lost := (index[time_axis], size[time_axis]) != (0, 1)):  # a run may start from rest
            doubted = chunk
        if lost:
            raise EOFError(
                f"it lacks the chunk {chunk} (if that is meant to hold only {array.fill_value}, write the store with "
                "write_empty_chunks=True)"
            )
    if doubted:
        warnings.warn(
            f"Assumed that {store} lacks the chunk {doubted} because it holds only {array.fill_value}; "
            "if it was lost, copy the store again.",
            stacklevel=1,
        )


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
