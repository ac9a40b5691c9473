"""The tables that the kernel's solve reads, by the names in `layout`. Those of a coast are kept on disk."""

import hashlib
import json
import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from saltflow.geometry import edges, inversion
from saltflow.geometry.basin import Basin
from saltflow.geometry.coasts import Coasts, coasts_of
from saltflow.geometry.grid import Array
from saltflow.model.engines.cache_lock import cache_lock
from saltflow.model.engines.stencil import layout
from saltflow.system import checksums
from saltflow.system.paths import cache_folder

Tables = dict[str, Array]

SPARSE_COST = 40  # of a sparse solve for each vertex, in entries of a capacitance matrix
_CACHE_BYTES = 2**31
_CODE = hashlib.sha256(
    b"".join(path.read_bytes() for path in (Path(__file__), *sorted(Path(inversion.__file__).parent.glob("*.py"))))
).digest()


def _shore(coasts: Coasts) -> tuple[Array, ...]:
    return np.unravel_index(coasts.inner_shore, coasts.free.shape)


def _is_short(coasts: Coasts) -> bool:
    """Whether a capacitance matrix, with a lift for each island, costs less than a sparse factor."""
    cost = len(coasts.inner_shore) ** 2 + 4 * (coasts.count - coasts.first_island) * coasts.free.size
    lifts = coasts.count - coasts.first_island + 1 if coasts.is_open else coasts.count
    return lifts <= layout.MOST_LIFTS and cost < SPARSE_COST * coasts.free.sum()


def _capacitance(coasts: Coasts, shift: float) -> Array:
    """The inverse of the rectangle's Green's function between the points of the shore, by the method of images."""
    (y, x), periods = _shore(coasts), (2 * coasts.rows, coasts.cells * (1 if coasts.periodic else 2))
    along_y, along_x = (4 * np.sin(np.pi * np.arange(period) / period) ** 2 for period in periods)
    along_y[0] = np.inf  # the images cancel whatever does not vary with y
    green = np.fft.irfft2(1 / (np.add.outer(along_y, along_x[: periods[1] // 2 + 1]) + shift), periods)
    images = [(1, 1), (-1, 1)] + ([] if coasts.periodic else [(1, -1), (-1, -1)])
    return np.linalg.inv(
        sum(a * b * green[(y[:, None] - a * y) % periods[0], (x[:, None] - b * x) % periods[1]] for a, b in images)
    )


def _short_coast_tables(coasts: Coasts, shift: float) -> Tables:
    capacitance, shore = _capacitance(coasts, shift), _shore(coasts)
    in_rectangle = inversion.held(coasts_of(coasts.rows, coasts.cells, coasts.periodic, b""), shift)

    def solve(load: Array) -> Array:
        charged = load * coasts.free
        charged[shore] = -capacitance @ in_rectangle(charged)[shore]
        return in_rectangle(charged) * coasts.free

    return inversion.lift_on(coasts, shift, solve, False)._asdict() | {"capacitance": capacitance}


def _coast_tables(coasts: Coasts, shift: float, short: bool) -> Tables:
    if short:
        return _short_coast_tables(coasts, shift)
    spread, factors = inversion.factorised(coasts, shift, inversion.unknowns(coasts, True))
    lift = inversion.lift_on(coasts, shift, partial(inversion.solve_with, spread, factors))._asdict()
    from scipy.sparse import tril

    lower, numbers = tril(factors.L, -1, "csc"), inversion.unknowns(coasts, True)[:, : coasts.width]
    lower.sort_indices()
    indices = {"starts": lower.indptr, "below": lower.indices, "unknowns": factors.perm_c[numbers[numbers >= 0]]}
    entries = {"factor": lower.data, "diagonal": factors.U.diagonal()}
    return lift | entries | {name: values.astype(np.int32) for name, values in indices.items()}


def _read(path: Path) -> Tables | None:
    tables: Tables | None = checksums.read(path, lambda file: dict(np.load(file)))
    return tables


def _forget_oldest(folder: Path) -> None:
    held = 0
    for number, path in enumerate(sorted(folder.glob("*.npz"), key=os.path.getmtime, reverse=True)):
        if (held := held + path.stat().st_size) > _CACHE_BYTES and number >= 16:
            path.unlink()


def _cached_coast_tables(basin: Basin, shift: float, short: bool) -> Tables:
    key = hashlib.sha256(_CODE + json.dumps([basin.plan.description, shift, short]).encode()).hexdigest()[:32]
    path = cache_folder() / "coasts" / f"{key}.npz"
    if tables := _read(path):
        return tables
    with cache_lock(path, lambda: _read(path)):
        if not (tables := _read(path)):
            tables = _coast_tables(basin.coasts, shift, short)
            try:
                with checksums.writing(path) as file:
                    np.savez(file, allow_pickle=False, **tables)
            except OSError as error:
                warnings.warn(
                    f"cannot cache the coast's solver in {path.parent} ({error.strerror}), so every job sets it up "
                    "again; set XDG_CACHE_HOME to a writable folder",
                    stacklevel=1,
                )
            with suppress(OSError):  # another job may be doing the same
                _forget_oldest(path.parent)
    return tables


def _padded(values: Array, shape: Sequence[int], dtype: str) -> Array:
    """`values` at the start of each of the last axes, which have this `shape`."""
    padded = layout.aligned_zeros(*values.shape[: -len(shape)], *shape, dtype=dtype)
    padded[tuple(map(slice, values.shape))] = values
    return padded


def _pivots(coasts: Coasts, shift: float, strip: int, pitch: int, dtype: str) -> Tables:
    """For each strip of sine modes, `[x, mode of the strip]`. A ring has just its ratio, and that ratio's gain."""
    rows, cells = coasts.rows, coasts.cells
    if coasts.periodic:
        pivots, settled = layout.ring_factors(cells, rows, shift, strip, dtype)
    else:
        pivots = layout.inverse_pivots(cells, rows, shift)[1:].astype(dtype)
        settled = layout.settled_columns(pivots, strip)
    padded = _padded(pivots, (-(-(rows - 1) // strip) * strip, pitch), dtype)
    padded[:] = padded.reshape(-1, strip, pitch).swapaxes(1, 2).reshape(padded.shape)
    return {"pivots": padded, "settled": settled}


def _pairs(name: str, places: Array, pitch: int) -> Tables:
    """Row by row, each vertex with each of its `places`, `[y, x, ...]`, that is not -1."""
    rows, columns, *_ = np.nonzero(places >= 0)
    pairs = np.column_stack([rows * pitch + columns, places[places >= 0]])
    starts = np.searchsorted(rows, np.arange(len(places) + 1))
    return {name: pairs.astype(np.int32), f"{name}_starts": starts.astype(np.int32)}


def _runs(name: str, flags: Array, pitch: int) -> Tables:
    """Row by row, the start and the end of each run of `flags`."""
    rows, columns = np.nonzero(np.diff(flags, prepend=False, append=False))
    starts = np.searchsorted(rows[::2], np.arange(len(flags) + 1))
    return {name: (rows * pitch + columns).astype(np.int32), f"{name}_starts": starts.astype(np.int32)}


@lru_cache(maxsize=2)
def tables_for(basin: Basin, pitch: int, dtype: str) -> tuple[Tables, list[Tables]]:
    """Those of the whole basin, and those of each mode. Solvers share them, and never write to them."""
    coasts, strip = basin.coasts, 2 * layout.VECTOR_BYTES // np.dtype(dtype).itemsize
    if basin.plain:
        return {}, [_pivots(coasts, 0.0, strip, pitch, dtype)]

    def field(values: Array) -> Array:
        if coasts.periodic and not coasts.has_land:
            return np.ascontiguousarray(values[..., 0], dtype)
        return _padded(values, (coasts.rows + 1, pitch), dtype)

    short = not coasts.has_land or _is_short(coasts)
    solved, (y, x) = inversion.unknowns(coasts, not short) >= 0, _shore(coasts)
    shared = _runs("held", ~solved[:, :-1], pitch)
    shared["land"] = _padded(~coasts.wet[: None if coasts.has_land else 1], [pitch], dtype)
    points = -(-len(y) // strip) * strip
    if not short:
        rows, columns = np.nonzero(solved[:, : coasts.width])
        shared["vertices"] = (rows * pitch + columns).astype(np.int32)
    elif len(y):
        rows, numbers = np.unique(y, return_inverse=True)
        sines = 2 * np.sin(np.pi * (np.outer(np.arange(1, coasts.rows), rows) % (2 * coasts.rows)) / coasts.rows)
        sines = _padded(sines, (-(-len(sines) // strip) * strip, len(rows)), dtype).reshape(-1, strip, len(rows))
        shared |= {"shore_columns": x.astype(np.int32), "shore_rows": numbers.astype(np.int32)}
        shared["shore_sines"] = _padded(sines.swapaxes(1, 2), [strip], dtype)
    if coasts.is_open:
        shared |= _pairs("given", edges.sources(coasts), pitch) | _pairs("loaded", edges.neighbours(coasts), pitch)

    modes = []
    for shift in basin.stack.modes.eigenvalues / coasts.cells**2:
        if coasts.has_land:
            tables = _cached_coast_tables(basin, float(shift), bool(short))
        else:
            tables = inversion.lift_on(coasts, shift, inversion.held(coasts, shift))._asdict()
        tables |= {"probes": field(tables["probes"]), "responses": field(tables["responses"])}
        if "capacitance" in tables:
            tables["capacitance"] = _padded(tables["capacitance"], (points, points), dtype)
        modes.append(tables | (_pivots(coasts, shift, strip, pitch, dtype) if short else {}))
    return shared, modes
