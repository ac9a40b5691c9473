"""A source as a Dask-backed DataArray in SI units."""

import threading
import uuid

import dask.array
import numpy as np
import xarray as xr

from saltflow.model.grid import Array
from saltflow.sources import account
from saltflow.sources.reader import Reader

_NETCDF = threading.Lock()  # the library must not be entered by two threads


class _Frames:
    """What Dask takes for an array."""

    dtype = np.dtype(float)

    def __init__(self, flow: Reader, first: int) -> None:
        self._flow, self._numbers = flow, range(first, len(flow.frames.seconds))
        self.shape = (len(self._numbers), *flow.examples[0].streamfunction.shape)
        self.ndim = len(self.shape)

    def __getitem__(self, key: tuple[slice | int, ...]) -> Array:
        numbers = self._numbers[key[0]]
        with _NETCDF, self._flow.shelf:
            frames = [self._flow.read(int(number)).streamfunction for number in np.atleast_1d(numbers)]
        values = self._flow.own_basin.masked(np.reshape(frames, (-1, *self.shape[1:]))) * self._flow.geometry.width**2
        return np.asarray(values[(0 if isinstance(numbers, int) else slice(None), *key[1:])])


def _time(flow: Reader, seconds: Array) -> xr.Variable:
    if flow.frames.epoch is None:
        return xr.Variable("time", seconds, {"long_name": "time", "units": "s" if flow.has_units else "1"})
    epoch = flow.frames.epoch.shifted(seconds[0])
    early = not 1700 < int(epoch.date.rsplit("-", 2)[0]) < 2200  # NumPy's dates may not reach there
    coder = xr.coders.CFDatetimeCoder(use_cftime=early or None)
    return coder.decode(xr.Variable("time", seconds - seconds[0], {"long_name": "time", **epoch.attributes})).load()


def layer_coordinates(flow: Reader) -> dict[str, xr.Variable]:
    numbers = np.arange(flow.model_basin.layer_count, dtype="i4")
    found = {"layer": xr.Variable("layer", numbers, {"long_name": "layer, from 0 at the top", "units": "1"})}
    if metres := flow.stack.thickness_m:
        found["layer_thickness"] = xr.Variable("layer", metres, {"long_name": "thickness of the layer", "units": "m"})
    return found


def data_array(flow: Reader) -> xr.DataArray:
    shape, seconds = flow.geometry, flow.frames.seconds
    first = flow.first_frame
    frames = _Frames(flow, first)
    chunks, empty = (1, *frames.shape[1:]), np.empty((0,) * frames.ndim)
    values = dask.array.from_array(frames, chunks, name=f"flow-{uuid.uuid4().hex}", fancy=False, meta=empty)
    metres = "m" if shape.has_units else "1"
    coordinates = {"time": _time(flow, seconds[first:])} | (layer_coordinates(flow) if flow.options.layers else {})
    for axis, start, size, count in zip(
        "yx", (shape.south, shape.west), (shape.height, shape.width), frames.shape[-2:], strict=True
    ):
        coordinates[axis] = xr.Variable(
            axis, start + np.linspace(0, size, count), {"units": metres, "axis": axis.upper()}
        )
    if shape.longitudes is not None:
        coordinates["lon"] = xr.Variable("x", shape.longitudes, {"units": "degrees_east"})
        coordinates["lat"] = xr.Variable("y", shape.latitudes, {"units": "degrees_north"})
    elif shape.maps:
        coordinates["lon"] = xr.Variable(("y", "x"), shape.maps[0], {"units": "degrees_east"})
        coordinates["lat"] = xr.Variable(("y", "x"), shape.maps[1], {"units": "degrees_north"})
    attributes = {
        "long_name": "streamfunction, with u = -d/dy and v = d/dx of it",
        "units": "m2 s-1" if flow.has_units else "1",
        "notes": "\n".join(account.notes(flow)),
    }
    if account.drops_a_part(flow):
        attributes["dropped_divergence"] = max(frame.dropped for frame in flow.examples)  # type: ignore[assignment]
    return xr.DataArray(
        values, coordinates, ("time", *["layer"] * (frames.ndim > 3), "y", "x"), "streamfunction", attributes
    )
