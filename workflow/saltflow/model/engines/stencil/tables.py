"""The tables that the kernel's solve reads, by the names in `layout`. Those of a coast are kept on disk."""

import hashlib
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.geometry import edges, inversion
from saltflow.geometry.basin import Basin
from saltflow.geometry.coasts import Coasts
from saltflow.geometry.grid import Array
from saltflow.model.engines.cache_lock import made_once
from saltflow.model.engines.stencil import layout
from saltflow.system import checksums
from saltflow.system.paths import cache_folder

Tables = dict[str, Any]

SPARSE_COST = 40  # of a sparse solve for each vertex, in entries of a capacitance matrix
_CACHE_BYTES = 2**31
_CODE = hashlib.sha256(
    b"".join(path.read_bytes() for path in (Path(__file__), *sorted(Path(inversion.__file__).parent.glob("*.py"))))
).digest()


def _is_short(coasts: Coasts) -> bool:
    """Whether a capacitance matrix, with a lift for each island, costs less than a sparse factor."""
    cost = len(coasts.held_shore()) ** 2 + 4 * (coasts.count - coasts.first_island) * coasts.free.size
    lifts = coasts.count - coasts.first_island + 1 if coasts.is_open else coasts.count
    return lifts <= layout.MOST_LIFTS and cost < SPARSE_COST * coasts.free.sum()


def _lifts(coasts: Coasts, shift: float, order: int, held: inversion.Operator, islands_float: bool = True) -> Tables:
    inverse = inversion.Inverse(inversion.Scheme(coasts, order=order), shift, held, islands_float)
    return {"probes": inverse.probes, "responses": inverse.responses, "levels": inverse.levels}


def _coast_tables(coasts: Coasts, shift: float, order: int, short: bool) -> Tables:
    from scipy.sparse import tril

    if not short:
        factors = inversion.factorised(coasts, numbers := inversion.unknowns(coasts), shift, order)
        lower, own = tril(factors.lu.L, -1, "csc").sorted_indices(), numbers[:, : coasts.width]
        indices = {"starts": lower.indptr, "below": lower.indices, "unknowns": factors.lu.perm_c[own[own >= 0]]}
        tables = _lifts(coasts, shift, order, factors) | {"factor": lower.data, "diagonal": factors.lu.U.diagonal()}
        return tables | {name: values.astype(np.int32) for name, values in indices.items()}
    shore, in_rectangle = coasts.held_shore(order), inversion.in_rectangle(coasts, shift, order)
    inversion.fill_with_responses(responses := np.empty((len(shore), len(shore))), coasts, shift, order, shore, shore)
    capacitance = np.linalg.inv(responses)

    def held(load: Array) -> Array:
        charged = load * coasts.free
        charged.flat[shore] = -capacitance @ in_rectangle(charged).flat[shore]
        return in_rectangle(charged) * coasts.free

    return _lifts(coasts, shift, order, held, islands_float=False) | {"capacitance": capacitance}


def _keep(path: Path, tables: Tables) -> None:
    """In place of the oldest, if the cache is full."""
    with checksums.writing(path) as file:
        np.savez(file, allow_pickle=False, **tables)
    with suppress(OSError):  # another job may be doing the same
        held = 0
        for number, each in enumerate(sorted(path.parent.glob("*.npz"), key=os.path.getmtime, reverse=True)):
            if (held := held + each.stat().st_size) > _CACHE_BYTES and number >= 16:
                each.unlink()


def _cached_coast_tables(basin: Basin, shift: float, order: int, short: bool) -> Tables:
    key = hashlib.sha256(_CODE + json.dumps([basin.plan.description, shift, order, short]).encode()).hexdigest()
    path = cache_folder() / "coasts" / f"{key[:32]}.npz"
    read, keep = partial(checksums.read, parse=lambda file: dict(np.load(file))), partial(_keep, path)
    return made_once(path, "the coast's solver", read, lambda: _coast_tables(basin.coasts, shift, order, short), keep)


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
        last_change = ((pivots != pivots[:, -1:]) * np.arange(cells)).max(axis=1)
        settled = np.maximum.reduceat(last_change, np.arange(0, len(pivots), strip)).astype(np.int64) + 1
    padded = _padded(pivots, (-(-(rows - 1) // strip) * strip, pitch), dtype)
    padded[:] = padded.reshape(-1, strip, pitch).swapaxes(1, 2).reshape(padded.shape)
    return {"pivots": padded, "settled": settled, "gains": _padded(gains, [len(padded)], dtype)}


def _sharpening(coasts: Coasts, pitch: int, dtype: str) -> Tables:
    """A row has a margin before it, and holds what lies across a channel's join."""
    margin = 2 * layout.STRIP
    free = np.pad(coasts.free[:, np.arange(-1, coasts.cells + 1) % coasts.width], [(1, 1), (0, 0)])
    is_new = np.r_[True, (free[1:] != free[:-1]).any(axis=1)]
    weights = _padded(np.pad(free[is_new] / 24, [(0, 0), (margin - 1, 0)]), [margin + pitch], dtype)
    return {"sharpening": weights, "sharpening_rows": margin + (np.cumsum(is_new) - 1) * (margin + pitch)}


def _by_row(name: str, coasts: Coasts, pitch: int, vertices: Array, others: Array) -> Tables:
    """Pairs of each of the flat `vertices`, which rise, and one of the `others`, and the first pair of each row."""
    rows, columns = np.divmod(vertices, coasts.cells + 1)
    pairs, starts = np.column_stack([rows * pitch + columns, others]), np.searchsorted(rows, range(coasts.rows + 2))
    return {name: pairs.astype(np.int32), f"{name}_starts": starts.astype(np.int32)}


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
    solved, (y, x) = inversion.unknowns(coasts, not short) >= 0, np.divmod(coasts.held_shore(order), coasts.cells + 1)
    firsts, ends = np.flatnonzero(np.diff(~solved[:, :-1], prepend=False, append=False)).reshape(-1, 2).T
    shared |= _by_row("held", coasts, pitch, firsts, ends - firsts)
    shared["land"] = _padded(~coasts.wet[: None if coasts.has_land else 1], [pitch], dtype)
    points = -(-len(y) // strip) * strip
    if not short:
        rows, columns = np.nonzero(solved[:, : coasts.width])
        shared |= {"vertices": (rows * pitch + columns).astype(np.int32), "vertex_count": len(rows)}
    elif len(y):
        rows, numbers = np.unique(y, return_inverse=True)
        sines = 2 * np.sin(np.pi * (np.outer(np.arange(1, coasts.rows), rows) % (2 * coasts.rows)) / coasts.rows)
        sines = _padded(sines, (-(-len(sines) // strip) * strip, len(rows)), dtype).reshape(-1, strip, len(rows))
        shared |= {"shore_columns": x.astype(np.int32), "shore_rows": numbers.astype(np.int32), "shore": len(y)}
        shared |= {"shore_sines": _padded(sines.swapaxes(1, 2), [strip], dtype), "points": points}
    if coasts.is_open:
        sources, (vertices, places, *weights) = edges.sources(coasts), edges.couplings(coasts, order)
        shared |= _by_row("given", coasts, pitch, np.flatnonzero(sources >= 0), sources[sources >= 0])
        shared |= _by_row("loaded", coasts, pitch, vertices, places) | {"loaded_weights": np.column_stack(weights)}

    modes = []
    for shift in basin.stack.modes.eigenvalues / coasts.cells**2:
        if coasts.has_land:
            tables = _cached_coast_tables(basin, float(shift), order, bool(short))
        else:
            tables = _lifts(coasts, shift, order, inversion.in_rectangle(coasts, shift, order))
        tables |= {name: field(tables[name]) for name in ("probes", "responses")} | {"lifts": len(tables["levels"])}
        if "capacitance" in tables:
            tables["capacitance"] = _padded(tables["capacitance"], (points, points), dtype)
        modes.append(tables | (_pivots(coasts, shift, order, strip, pitch, dtype) if short else {}))
    return shared, modes
