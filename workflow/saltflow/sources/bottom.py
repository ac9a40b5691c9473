"""The depth of a source's sea floor at the model's vertices: its own, or that of the config's `physics.bottom`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from saltflow.conventions import axes, projection, units
from saltflow.errors import InputError
from saltflow.geometry import formula
from saltflow.geometry.grid import Array
from saltflow.sources import case_fields, maps
from saltflow.sources.layout import levels
from saltflow.sources.layout.staggering import Staggering
from saltflow.sources.reader import Reader
from saltflow.sources.regions.chart import Chart
from saltflow.sources.storage.tiles import joined, metres_in

_KEY = "physics.bottom"


def _sum_of_levels(flow: Reader) -> Array | None:
    """Where no map gives the depth: from each cell's thickness, or from the levels and what of them is wet."""
    tile, mesh, sea = flow.first_tiles[0], flow.mesh, flow.lattice.sea
    if name := levels.layer_variable(tile):
        thickness = np.nan_to_num(mesh.array(name))
        thickness *= units.thickness_factor(tile.dataset[name], flow.options.density, ignore=flow.options.ignore_units)
    elif (profile := levels.profile(tile, mesh)) is not None:
        shares = levels.wet_shares("centres", tile, Staggering("centres"), mesh, profile, flow.lattice.cells_in_file)
        thickness = profile[:, None, None] * (1.0 if shares is None else shares)
    else:
        return None
    if (sea is None or len(sea) < len(thickness)) and tile.levels > 1:  # the flow is missing below the floor
        sea = np.isfinite(joined(flow.first_tiles))
    if sea is not None and len(sea) == len(thickness) and thickness.shape[1:] in ((1, 1), sea.shape[1:]):
        thickness = thickness * sea
    return np.asarray(thickness.sum(axis=0))


def _from_own_grid(flow: Reader, depth: Array | None) -> Array | None:
    """None unless the map lies on the centres or the corners of the files' cells."""
    basin, window = flow.model_basin, flow.wet_cells
    if (
        depth is None
        or not (kind := flow.lattice.kind_of(depth))
        or not ((depth := window.crop(depth, kind)) > 0).any()
    ):
        return None
    if isinstance(flow.chart, Chart):
        places = flow.chart.places(flow.chart.vertices)
    else:
        places = np.mgrid[0 : window.shape[0] : 1j * (basin.rows + 1), 0 : window.shape[1] : 1j * (basin.cells + 1)]
    wide = np.pad(case_fields.over_land_too(depth), [(0, 0), (1, 1)], "wrap" if basin.periodic else "edge")
    row, column = places - 0.5 * (kind == "centres")
    return np.asarray(ndimage.map_coordinates(wide, [row, column + 1], order=1, mode="nearest"))


def depth_of(flow: Reader) -> Array | None:
    """`[y, x]` in metres, and carried on over land. None if the files do not say."""
    with flow.open_files:
        depth = _from_own_grid(flow, flow.mesh.sea_floor())
        return _from_own_grid(flow, _sum_of_levels(flow)) if depth is None else depth


def _places_along(flow: Reader, axis: int, coordinate: xr.DataArray) -> Array:
    """Where the model's vertices lie along a map's x (0) or y (1), counted in its points."""
    shape, basin, given = flow.geometry, flow.model_basin, coordinate.values.astype(float)
    shares = basin.vertices[axis] / (1, basin.height)[axis]
    if not units.in_degrees(coordinate):
        wanted = (shape.west, shape.south)[axis] + (shape.width, shape.height)[axis] * shares
        wanted /= metres_in(coordinate)
    elif shape.maps:
        wanted = shape.maps[axis]
    elif (degrees := (shape.longitudes, shape.latitudes)[axis]) is not None:
        wanted = np.interp(shares, np.linspace(0, 1, len(degrees)), degrees)
    else:
        raise InputError(f"{_KEY}: {coordinate.name} is in degrees, but the flow is not; give the map on its x and y")
    if units.in_degrees(coordinate) and not axis:
        given = np.unwrap(given, period=360)
        wanted = projection.near(wanted, (given.min() + given.max()) / 2)
    margin, (least, most) = np.abs(np.diff(given)).max(), np.percentile(wanted[basin.open_water], [0, 100])
    if least < given.min() - margin or most > given.max() + margin:
        raise InputError(
            f"{_KEY}: {coordinate.name} runs from {given.min():.6g} to {given.max():.6g}, but the water from "
            f"{least:.6g} to {most:.6g}; give a map that covers it"
        )
    return np.asarray(np.interp(wanted, np.sort(given), np.argsort(given)))


def _from_file(flow: Reader, spec: Mapping[str, Any]) -> Array:
    """A map with axes of its own, in degrees or in the flow's x and y; or else one on the flow's cells."""
    with maps.opened(spec, _KEY) as (dataset, field, path):
        if (field := field.squeeze()).ndim != 2:
            raise InputError(f"{_KEY}: {field.name} in {path} has the dimensions {field.dims}; give a single map")
        try:
            x, y = (axes.find_axis(dataset, field, axis, spec[axis], path, _KEY) for axis in "xy")
        except InputError:
            if (depth := _from_own_grid(flow, maps.depths_in(field))) is None:
                raise
            return depth
        places = np.stack([_places_along(flow, 1, y), _places_along(flow, 0, x)])
        first, last = places.min(axis=(1, 2)).astype(int), places.max(axis=(1, 2)).astype(int)
        part = field.transpose(y.dims[0], x.dims[0])[first[0] : last[0] + 2, first[1] : last[1] + 2]
        depth = case_fields.over_land_too(maps.depths_in(part))
    return np.asarray(ndimage.map_coordinates(depth, places - first[:, None, None], order=1, mode="nearest"))


def given_bottom(flow: Reader, spec: str | Mapping[str, Any]) -> Array:
    """The potential vorticity, per second, that the config's depth adds to the lowest layer."""
    basin, found = flow.model_basin, flow.coriolis()
    if not found or not (coriolis := float(np.nanmean(found[0]))):
        raise InputError(f"{_KEY}: needs the Coriolis parameter, which the files do not give; set source.coriolis")
    if basin.layer_count > 1 and not flow.stack.thickness_m:
        raise InputError(f"{_KEY}: needs the layers' thicknesses, which the files do not give; set source.depth")
    depth = formula.evaluate(spec, basin.cells, basin.height) if isinstance(spec, str) else _from_file(flow, spec)
    return coriolis * case_fields.relative_rise(depth, basin, flow.stack.thickness_m or [flow.depth])
