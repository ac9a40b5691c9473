"""`saltflow.open_flow`: another model's files as a Dask-backed DataArray, with the keys of the config's `source`."""

import os
import re
import threading
import uuid
import warnings
from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from pydantic import ValidationError

from saltflow.conventions import dates
from saltflow.conventions.gridded import refuse_mds
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.keys.faults import described
from saltflow.sources import description
from saltflow.sources.keys import Source
from saltflow.sources.options import SourceOptions
from saltflow.sources.reader import Reader, reader_of
from saltflow.sources.storage.frames import Frames, scan
from saltflow.system.paths import matching_files

_NETCDF = threading.Lock()  # the library must not be entered by two threads
Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def _frame(flow: Reader, block_id: tuple[int, ...]) -> Array:
    """One of Dask's blocks."""
    with _NETCDF:
        psi = flow.read(flow.first_frame + block_id[0]).streamfunction
    return flow.chart.own_basin.masked(psi[None]) * flow.geometry.width**2


def _time(flow: Reader, seconds: Array) -> xr.Variable:
    if flow.frames.epoch is None:
        return xr.Variable("time", seconds, {"long_name": "time", "units": "s" if flow.has_units else "1"})
    epoch = flow.frames.epoch.shifted(seconds[0])
    early = not 1700 < int(epoch.date.rsplit("-", 2)[0]) < 2200  # NumPy's dates may not reach there
    coder = xr.coders.CFDatetimeCoder(use_cftime=early or None)
    return coder.decode(xr.Variable("time", seconds - seconds[0], {"long_name": "time", **epoch.attributes})).load()


def data_array(flow: Reader) -> xr.DataArray:
    shape, seconds, sizes = (
        flow.geometry,
        flow.frames.seconds[flow.first_frame :],
        flow.examples[0].streamfunction.shape,
    )
    chunks, empty = ((1,) * len(seconds), *((size,) for size in sizes)), np.empty((0,) * (1 + len(sizes)))
    values = dask.array.map_blocks(_frame, flow, chunks=chunks, meta=empty, name=f"flow-{uuid.uuid4().hex}")
    coordinates = {"time": _time(flow, seconds)} | (flow.stack.coordinates if flow.options.layers else {})
    vertices, metres = shape.corner + shape.vertices(sizes[-2] - 1, sizes[-1] - 1), "m" if shape.has_units else "1"
    for axis, along in (("y", vertices.imag[:, 0]), ("x", vertices.real[0])):
        coordinates[axis] = xr.Variable(axis, along, {"units": metres, "axis": axis.upper()})
    if shape.on_the_globe:
        lon, lat = shape.maps or (shape.longitudes, shape.latitudes)
        coordinates["lon"] = xr.Variable(("y", "x") if shape.maps else "x", lon, {"units": "degrees_east"})
        coordinates["lat"] = xr.Variable(("y", "x") if shape.maps else "y", lat, {"units": "degrees_north"})
    attributes = {
        "long_name": "streamfunction, with u = -d/dy and v = d/dx of it",
        "units": "m2 s-1" if flow.has_units else "1",
        "notes": "\n".join(description.notes(flow)),
    }
    if description.drops_a_part(flow):
        attributes["dropped_divergence"] = max(frame.dropped for frame in flow.examples)  # type: ignore[assignment]
    dimensions = ("time", "layer", "y", "x") if flow.options.layers else ("time", "y", "x")
    array = xr.DataArray(values, coordinates, dimensions, "streamfunction", attributes)
    array.encoding["saltflow_reader"] = flow  # for what is later fitted to it
    return array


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


def _skipped_seconds(skip: object, frames: Frames, ett_seconds: float) -> float:
    text, epoch = " ".join(str(skip).split()), frames.epoch
    try:
        if isinstance(skip, timedelta | np.timedelta64):
            seconds = float(np.timedelta64(skip) / np.timedelta64(1, "s"))
        elif dates.is_date(text) or re.fullmatch(r"\d{4,5}-\d\d?", text):
            if not epoch:
                raise InputError("is a date, but the files have none; give the time since their start, as `30 days`")
            seconds = dates.Epoch(text, epoch.calendar).seconds_after(epoch) - frames.seconds[0]
        else:
            calendar = epoch.calendar if epoch else "standard"
            seconds = sum(
                float(amount) * (ett_seconds if unit == "ett" else dates.seconds_in(unit, calendar))
                for amount, unit in dates.duration_terms(text)
            )
    except (InputError, ValueError) as error:
        raise InputError(f"skip: {error} (found {text[:50]!r})") from None
    if not 0 <= seconds <= (span := float(np.ptp(frames.seconds))):
        raise InputError(f"skip: {text} is not within the files' frames, which cover {description.duration(span)}")
    return seconds


def opened(source: Source, skip: object = None) -> Reader:
    """`skip` is a duration or a date, in place of the source's `skip_ett`."""
    if skip is not None and source.skip_ett:
        raise InputError("skip is the same key as skip_ett; keep one of the two")
    if source.clashes:
        raise InputError(source.clashes)
    if absent := [name for name in source.files if not matching_files([name])]:
        refuse_mds(Path(absent[0]).expanduser())
        raise InputError(f"nothing matches {absent[0]}")
    options = SourceOptions.of(source.model_dump())
    frames = scan(matching_files(source.files), options)
    if skip is not None:
        options = replace(options, skip_ett=_skipped_seconds(skip, frames, options.ett_seconds) / options.ett_seconds)
    return reader_of(frames, options)


def open_flow(files: Paths, **keys: Any) -> xr.DataArray:
    """Read an ocean model's output as a streamfunction on the corners of its cells.

    The files may hold velocities, transports, a streamfunction or a sea level, with coasts, islands or open edges, or
    in a channel. A few frames are examined at once; the others are read one at a time, when they are used.

    Args:
        files: A path, a pattern or a list of those, in any order: NetCDF files or Zarr stores. They may be split by
            time, by tile and by component, and may include mesh files.
        **keys: The keys of a config's `source`, all optional.

            - `mesh`: files with masks, cell sizes and depths. By default they are looked for beside `files`.
            - `streamfunction`, or `u` and `v`; `x`, `y`, `time`: names of variables, where they are not found.
            - `level`: "surface" (the default), "mean" for the depth mean, or an index in the file.
            - `layers`: "own" for the model's levels as layers, or the depths in m between which to average them.
            - `region`: [west, east, south, north], in degrees or else in m, to cut out.
            - `periodic`: whether the east joins the west, where that is misjudged.
            - `points`: "corners" or "centres", for values that share their points, where the files do not show it.
            - `coriolis`: f in s-1, for a sea level. By default it comes from the files or the latitude.
            - `depth`: of the water in m, for transports. By default it comes from the files.
            - `density`: in kg m-3 (1035), for mass transports and layers that are given by their mass.
            - `skip`: what to leave out at the start, as a duration such as "200 days", or the date to start on.
            - `skip_ett` and `ett_seconds`: their product is the same in seconds (0).
            - `flip_sign`: True if the file's u is +d(psi)/dy.
            - `ignore_units`: True to take numbers as they stand.
            - `wall_tolerance`: the flow through a wall that is let pass, as a share of the top speed (0.02).
            - `divergence_tolerance`: the share of the rms velocity that may be dropped as divergent (0.5).
            - `flatness_tolerance`: how far lengths may be wrong when the globe is taken as flat (0.1).
            - `max_cells_per_frame`, `radius`, `reduced_gravity`: accepted, but only campaigns use them.

    Returns:
        A Dask-backed `xarray.DataArray` with dimensions (time, y, x), or (time, layer, y, x) with `layers`, in m2 s-1.
        It is constant along each coast, zero on the first, and NaN inside land, with u = -d(psi)/dy and v = d(psi)/dx.
        `x` and `y` ascend along the grid, or along the map that it was moved to, in m. `time` holds dates in UTC, or
        seconds if the files have no dates. A grid on the globe also has `lon` and `lat`. Files without units keep
        their own numbers, and the units are then "1".

        The attribute `notes` says what was found and assumed. `dropped_divergence` is the largest share of the rms
        velocity that psi leaves out, as divergent or as crossing a coast, in the frames examined.

    Raises:
        InputError: If the files cannot be used, with the cause. A fault in one frame is raised when that is read.

    Warns:
        UserWarning: For each thing that had to be assumed.

    Example:
        >>> flow = saltflow.open_flow("GYRE_*_grid_[UV].nc", level="mean")
        >>> flow.isel(time=-1).plot()
    """
    skip = keys.pop("skip", None)
    flow = data_array(opened(checked_source(files, **keys), skip))
    for note in flow.notes.splitlines():
        if note.startswith("Assumed"):
            warnings.warn(note, stacklevel=2)
    return flow
