"""`saltflow.open_flow`: another model's files in Python, with the keys of the config's `source`."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr
from pydantic import ValidationError

from saltflow.errors import InputError
from saltflow.keys.faults import described
from saltflow.sources import lazy
from saltflow.sources.conventions.formats import refuse_mds
from saltflow.sources.flow import open_source
from saltflow.sources.keys import Source
from saltflow.sources.reader import Reader
from saltflow.system.paths import matching_files

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def _names(paths: Paths) -> list[str]:
    return [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def checked_source(files: Paths, **keys: Any) -> Source:
    try:
        keys |= {"files": _names(files), "mesh": _names(keys.get("mesh") or [])}
        return Source.model_validate(keys)
    except TypeError:
        raise InputError("files and mesh must each be a path, a pattern or a list of those") from None
    except ValidationError as error:
        raise InputError(described(error, Source, keys)[0]) from None


def opened(source: Source) -> Reader:
    if source.clashes:
        raise InputError(source.clashes)
    if absent := [name for name in source.files if not matching_files([name])]:
        refuse_mds(Path(absent[0]).expanduser())
        raise InputError(f"nothing matches {absent[0]}")
    return open_source(matching_files(source.files), source.model_dump())


def open_flow(files: Paths, **keys: Any) -> xr.DataArray:
    """Read an ocean model's output as a streamfunction on the corners of its wet cells.

    The files may hold velocities, transports, a streamfunction or a sea level, in a closed rectangle of water. A few
    frames are examined at once; the others are read one at a time, when they are used.

    Args:
        files: A path, a pattern or a list of those, in any order: NetCDF files or Zarr stores. They may be split by
            time, by tile and by component, and may include mesh files.
        **keys: The keys of a config's `source`, all optional.

            - `mesh`: files with masks, cell sizes and depths. By default they are looked for beside `files`.
            - `streamfunction`, or `u` and `v`; `x`, `y`, `time`: names of variables, where they are not found.
            - `level`: "surface" (the default), "mean" for the depth mean, or an index in the file.
            - `points`: "corners" or "centres", for values that share their points, where the files do not show it.
            - `coriolis`: f in s-1, for a sea level. By default it comes from the files or the latitude.
            - `depth`: of the water in m, for transports. By default it comes from the files.
            - `density`: in kg m-3 (1035), for mass transports and layers that are given by their mass.
            - `skip_ett` and `ett_seconds`: their product is the seconds to leave out at the start (0).
            - `flip_sign`: True if the file's u is +d(psi)/dy.
            - `ignore_units`: True to take numbers as they stand.
            - `wall_tolerance`: the flow through a wall that is let pass, as a share of the top speed (0.02).
            - `divergence_tolerance`: the share of the rms velocity that may be dropped as divergent (0.5).
            - `flatness_tolerance`: how far cells on the globe may differ in size from the middle one (0.1).
            - `max_cells_per_frame`: accepted, but only campaigns use it.

    Returns:
        A Dask-backed `xarray.DataArray` with dimensions (time, y, x) and shape (frames, rows + 1, columns + 1), in
        m2 s-1. It is zero on the walls, with u = -d(psi)/dy and v = d(psi)/dx. `x` and `y` ascend along the grid, in
        m. `time` holds dates in UTC, or seconds if the files have no dates. A grid in degrees or with a projection
        also has `lon` and `lat`. Files without units keep their own numbers, and the units are then "1".

        The attribute `notes` says what was found and assumed. For velocities, `dropped_divergence` is the largest
        share of the rms velocity that psi leaves out, in the frames examined.

    Raises:
        InputError: If the files cannot be used, with the cause. A fault in one frame is raised when that is read.

    Warns:
        UserWarning: For each thing that had to be assumed.

    Example:
        >>> flow = saltflow.open_flow("GYRE_*_grid_[UV].nc", level="mean")
        >>> flow.isel(time=-1).plot()
    """
    flow = lazy.data_array(opened(checked_source(files, **keys)))
    for note in flow.notes.splitlines():
        if note.startswith("Assumed"):
            warnings.warn(note, stacklevel=2)
    return flow
