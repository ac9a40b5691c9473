"""Whether a Zarr array's chunks are whole. Zarr leaves out one that holds only the fill value, so a loss is silent."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr

_FLICKER = 0.1  # of a chunk: so little water may be missing at times, and the readers have rules for gaps


def _is_stored(file: Path, *, blosc: bool) -> bool:
    """Blosc reads on past the end of a cut chunk, but its header states the length."""
    if not file.is_file():
        return False
    with file.open("rb") as chunk:
        least = max(16, int.from_bytes(chunk.read(16)[12:], "little")) if blosc else 1
    if file.stat().st_size < least:
        raise EOFError(f"its chunk {file} is cut short")
    return True


def _water_beside(array: zarr.Array, stored: np.ndarray, index: tuple[int, ...], axis: int) -> Iterator[float]:
    """For each stored neighbour along an axis, the share of the values that touch this chunk which are not the fill."""
    size = array.shards or array.chunks
    box: list[Any] = [slice(k * step, (k + 1) * step) for k, step in zip(index, size, strict=True)]
    for beside, line in ((index[axis] - 1, box[axis].start - 1), (index[axis] + 1, box[axis].stop)):
        if 0 <= beside < stored.shape[axis] and stored[*index[:axis], beside, *index[axis + 1 :]]:
            values = np.asarray(array[*box[:axis], line, *box[axis + 1 :]])
            yield float(np.mean((values != (array.fill_value or 0)) & ~np.isnan(values)))


def check(store: Path, name: str, axes: Sequence[str | None], *, is_coordinate: bool) -> None:
    """Land stays where it is, so a chunk is lost if the same place has values just before or after.

    `axes` holds x, y, z, t or None for each dimension.
    """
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
