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


def _shore(coasts: Coasts, order: int) -> tuple[Array, ...]:
    return np.unravel_index(inversion.held_shore(coasts, order), coasts.free.shape)


def _is_short(coasts: Coasts) -> bool:
    """Whether a capacitance matrix, with a lift for each island, costs less than a sparse factor."""
    cost = len(coasts.inner_shore) ** 2 + 4 * (coasts.count - coasts.first_island) * coasts.free.size
    lifts = coasts.count - coasts.first_island + 1 if coasts.is_open else coasts.count
    return lifts <= layout.MOST_LIFTS and cost < SPARSE_COST * coasts.free.sum()


def _capacitance(coasts: Coasts, shift: float, order: int) -> Array:
    """The inverse of the rectangle's Green's function between the points of the shore, by the method of images."""
    (y, x), periods = _shore(coasts, order), (2 * coasts.rows, coasts.cells * (1 if coasts.periodic else 2))
    along_y, along_x = (4 * np.sin(np.pi * np.arange(period) / period) ** 2 for period in periods)
    symbol = inversion.symbol(along_y, along_x[: periods[1] // 2 + 1], shift, order)
    symbol[0] = np.inf  # the images cancel whatever does not vary with y
    green = np.fft.irfft2(1 / symbol, periods)
    images = [(1, 1), (-1, 1)] + ([] if coasts.periodic else [(1, -1), (-1, -1)])
    return np.linalg.inv(
        sum(a * b * green[(y[:, None] - a * y) % periods[0], (x[:, None] - b * x) % periods[1]] for a, b in images)
    )


def _short_coast_tables(coasts: Coasts, shift: float, order: int) -> Tables:
    capacitance, shore = _capacitance(coasts, shift, order), _shore(coasts, order)
    in_rectangle = inversion.held(coasts_of(coasts.rows, coasts.cells, coasts.periodic, b""), shift, order=order)

    def solve(load: Array) -> Array:
        charged = load * coasts.free
        charged[shore] = -capacitance @ in_rectangle(charged)[shore]
        return in_rectangle(charged) * coasts.free

    return inversion.lift_on(coasts, shift, solve, False, order)._asdict() | {"capacitance": capacitance}


def _coast_tables(coasts: Coasts, shift: float, order: int, short: bool) -> Tables:
    if short:
        return _short_coast_tables(coasts, shift, order)
    spread, factors = inversion.factorised(coasts, shift, inversion.unknowns(coasts, True), order=order)
    lift = inversion.lift_on(coasts, shift, partial(inversion.solve_with, spread, factors), order=order)._asdict()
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
    key = hashlib.sha256(_CODE + json.dumps([basin.plan.description, shift, basin.order, short]).encode()).hexdigest()[
        :32
    ]
    path = cache_folder() / "coasts" / f"{key}.npz"
    if tables := _read(path):
        return tables
    with cache_lock(path, lambda: _read(path)):
        if not (tables := _read(path)):
            tables = _coast_tables(basin.coasts, shift, basin.order, short)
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


def _pivots(coasts: Coasts, shift: float, order: int, strip: int, pitch: int, dtype: str) -> Tables:
    """For each strip of sine modes, `[x, mode of the strip]`. A ring has just its ratio, and that ratio's gain."""
    rows, cells = coasts.rows, coasts.cells
    excess, gains = layout.row_systems(rows, shift, order)
    if coasts.periodic:
        pivots, settled = layout.ring_factors(cells, excess, strip, dtype)
    else:
        pivots = layout.inverse_pivots(cells, rows, shift, order)[1:].astype(dtype)
        settled = layout.settled_columns(pivots, strip)
    padded = _padded(pivots, (-(-(rows - 1) // strip) * strip, pitch), dtype)
    padded[:] = padded.reshape(-1, strip, pitch).swapaxes(1, 2).reshape(padded.shape)
    return {"pivots": padded, "settled": settled, "gains": _padded(gains, [len(padded)], dtype)}


def _sharpening(coasts: Coasts, pitch: int, dtype: str) -> Tables:
    """A row has a margin before it, and holds what lies across a channel's join."""
    margin, free = (
        2 * layout.STRIP,
        np.pad(coasts.free[:, np.arange(-1, coasts.cells + 1) % coasts.width], [(1, 1), (0, 0)]),
    )
    is_new = np.r_[True, (free[1:] != free[:-1]).any(axis=1)]
    weights = _padded(np.pad(free[is_new] / 24, [(0, 0), (margin - 1, 0)]), [margin + pitch], dtype)
    return {"sharpening": weights, "sharpening_rows": margin + (np.cumsum(is_new) - 1) * (margin + pitch)}


def _pairs(name: str, coasts: Coasts, vertices: Array, places: Array, pitch: int) -> Tables:
    """Row by row, each of the flat `vertices`, which rise, with its place."""
    rows, columns = np.divmod(vertices, coasts.cells + 1)
    pairs, starts = np.column_stack([rows * pitch + columns, places]), np.searchsorted(rows, range(coasts.rows + 2))
    return {name: pairs.astype(np.int32), f"{name}_starts": starts.astype(np.int32)}


def _edge_tables(coasts: Coasts, order: int, pitch: int) -> Tables:
    sources, (vertices, places, *weights) = edges.sources(coasts), edges.couplings(coasts, order)
    given = _pairs("given", coasts, np.flatnonzero(sources >= 0), sources[sources >= 0], pitch)
    return given | _pairs("loaded", coasts, vertices, places, pitch) | {"loaded_weights": np.column_stack(weights)}


def _runs(name: str, flags: Array, pitch: int) -> Tables:
    """Row by row, the start and the end of each run of `flags`."""
    rows, columns = np.nonzero(np.diff(flags, prepend=False, append=False))
    starts = np.searchsorted(rows[::2], np.arange(len(flags) + 1))
    return {name: (rows * pitch + columns).astype(np.int32), f"{name}_starts": starts.astype(np.int32)}


@lru_cache(maxsize=2)
def tables_for(basin: Basin, order: int, pitch: int, dtype: str) -> tuple[Tables, list[Tables]]:
    """Those of the whole basin, and those of each mode. Solvers share them, and never write to them.

    `order` is the basin's, which its hash leaves out.
    """
    coasts, strip = basin.coasts, 2 * layout.VECTOR_BYTES // np.dtype(dtype).itemsize
    shared = _sharpening(coasts, pitch, dtype) if order == 4 else {}
    if basin.plain:
        return shared, [_pivots(coasts, 0.0, order, strip, pitch, dtype)]

    def field(values: Array) -> Array:
        if coasts.periodic and not coasts.has_land:
            return np.ascontiguousarray(values[..., 0], dtype)
        return _padded(values, (coasts.rows + 1, pitch), dtype)

    short = not coasts.has_land or _is_short(coasts)
    solved, (y, x) = inversion.unknowns(coasts, not short) >= 0, _shore(coasts, order)
    shared |= _runs("held", ~solved[:, :-1], pitch)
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
        shared |= _edge_tables(coasts, order, pitch)

    modes = []
    for shift in basin.stack.modes.eigenvalues / coasts.cells**2:
        if coasts.has_land:
            tables = _cached_coast_tables(basin, float(shift), bool(short))
        else:
            tables = inversion.lift_on(coasts, shift, inversion.held(coasts, shift, order=order), order=order)._asdict()
        tables |= {"probes": field(tables["probes"]), "responses": field(tables["responses"])}
        if "capacitance" in tables:
            tables["capacitance"] = _padded(tables["capacitance"], (points, points), dtype)
        modes.append(tables | (_pivots(coasts, shift, order, strip, pitch, dtype) if short else {}))
    return shared, modes
