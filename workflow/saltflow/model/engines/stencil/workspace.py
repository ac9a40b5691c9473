"""All that the kernel works on. The engine fills these records in as C structures, and Numba reads them as tuples."""

import ctypes
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_type_hints

import numpy as np

# Pointers. `Reals` have the precision of the run, and a field has a row every `pitch` of them.
Reals = Annotated[Any, "reals"]
Doubles = Annotated[Any, "float64"]
Integers = Annotated[Any, "int64"]
Indices = Annotated[Any, "int32"]


class Layer(NamedTuple):
    state: Reals
    psi: Reals  # less its `level`, so that it is zero on coast 0
    load: Reals
    seams: Reals  # each thread's share of the load on its first row, which the thread below also writes
    forcing: Reals
    forcing_pitch: int  # zero if all its rows are the same, which spares the cache
    damping: float
    stress: float
    tilt: float  # the gradient of potential vorticity at rest, over cells
    flow: float  # the imposed speed, over cells
    stretches: int  # whether its row of the stretching matrix has anything in it
    stretching: Doubles
    level: Doubles
    current: Doubles
    edges: Doubles


class Mode(NamedTuple):
    """The tables of one vertical mode's solve, from `tables`. The rest is room to work in."""

    of_layers: Doubles
    pivots: Reals
    settled: Integers
    lifts: int
    probes: Reals
    responses: Reals
    levels: Doubles
    amounts: Doubles  # [lift, row]: each row's part
    capacitance: Reals
    starts: Indices  # the sparse factor, by columns
    below: Indices
    factor: Doubles
    diagonal: Doubles
    unknowns: Indices  # that of each of the `vertices`
    values: Doubles


class Workspace(NamedTuple):
    cells: int
    rows: int
    pitch: int
    thread: int
    threads: int
    plain: int
    periodic: int
    channel: int
    varies: int  # 0 if the lifts are the same all along each row, so that they have one number for each
    layer_count: int  # and of modes
    layer_pitch: int  # from a field of one layer to that of the next
    layers: Annotated[Any, Layer]
    modes: Annotated[Any, Mode]
    of_loads: Doubles  # [mode, layer]: each mode's load, from those of `load_row`
    of_modes: Doubles  # [layer, mode]
    by_row: Doubles  # [row, mode]
    held: Indices  # the start and the end of each run of vertices where the solve does not give psi
    held_starts: Indices  # each row's first run
    land: Reals  # 1 in a dry cell
    land_pitch: int  # zero if there are none
    table: Reals
    scratch: Reals
    fluxes: Reals  # a vector for each thread
    amounts: Doubles  # this thread's: [mode, lift]
    outcome: Doubles  # the steps taken, and the largest Courant number met
    slots: Integers
    plan: Integers
    arrivals: Integers
    shore: int  # the points of a capacitance matrix
    shore_columns: Indices
    shore_rows: Indices  # of each point, counting only the rows that have any
    shore_sines: Reals  # [strip, such a row, mode of the strip]
    shore_parts: Reals  # [strip, point]
    shore_values: Reals  # this thread's
    charges: Reals
    order: int  # of the sparse factor, or 0 if transforms do the solve
    vertex_count: int
    vertices: Indices
    places: int  # on the rim, or 0 if it is closed
    given: Indices  # pairs of a vertex and the place whose psi it has
    given_starts: Indices  # each row's first pair
    loaded: Indices  # pairs of a vertex and a place whose psi adds to its load
    loaded_starts: Indices


def kinds_of(record: type) -> list[Any]:
    """For each member: int, float, or what it points to, which is a record or the name of a number type."""
    return [(get_args(kind) or [kind])[-1] for kind in get_type_hints(record, include_extras=True).values()]


@cache
def _structure(record: Any) -> Any:
    scalars = {int: ctypes.c_int64, float: ctypes.c_double}
    members = zip(record._fields, (scalars.get(kind, ctypes.c_void_p) for kind in kinds_of(record)), strict=True)
    return type(record.__name__, (ctypes.Structure,), {"_fields_": list(members)})


def packed(record: Any, items: Sequence[dict[str, Any]], dtype: str) -> Any:
    """A C array of records, which keeps its arrays alive. Members that are left out are zero."""
    array, kinds = (_structure(record) * len(items))(), dict(zip(record._fields, kinds_of(record), strict=True))
    array.owned = items
    for structure, item in zip(array, items, strict=True):
        for name, value in item.items():
            if isinstance(kind := kinds[name], str):
                if value.dtype != np.dtype(dtype if kind == "reals" else kind) or not value.flags.c_contiguous:
                    raise TypeError(f"the kernel needs {name} as unbroken {kind}")
                setattr(structure, name, value.ctypes.data)
            else:
                setattr(structure, name, kind(value) if kind in (int, float) else ctypes.addressof(value))
    return array
