"""A source's own points: all that putting a field back on them takes, so that its files need not be kept."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from saltflow.geometry.grid import Array
from saltflow.model.physics import ETT
from saltflow.sources.layout.placement import own_pairs
from saltflow.sources.reader import Reader
from saltflow.sources.regions.chart import Chart
from saltflow.sources.storage.tiles import Tile, joined_positions

_KEPT_ATTRIBUTES = ("units", "long_name", "axis", "c_grid_axis_shift")


@dataclass(frozen=True)
class Points:
    facts: dict[str, Any]  # plain data, for JSON
    arrays: dict[str, Array]
    coordinates: dict[Hashable, xr.Variable]


def _copied(original: xr.DataArray, dimensions: Sequence[Hashable], values: Array) -> xr.Variable:
    kept = {key: original.attrs[key] for key in _KEPT_ATTRIBUTES if key in original.attrs}
    return xr.Variable(dimensions, values, {"long_name": str(original.name)} | kept)


def _coordinates(some: Sequence[Tile], role: str, taken: dict[Hashable, xr.Variable]) -> None:
    plane = some[0].plane
    for axis, dimension in zip("yx", plane, strict=True):
        if (own := getattr(some[0], axis)) is not None:
            values = np.unique(np.concatenate([getattr(each, axis).values for each in some]))
            if len(values) == len(joined_positions(some, axis)):
                taken[own.name] = _copied(own, [dimension], values)
    for pair in own_pairs(some[0]) if len(some) == 1 else ():
        for each in pair:
            # NEMO gives the maps of u's points and of v's the same names.
            name = f"{each.name}_{role}" if each.name in taken else each.name
            taken[name] = _copied(each, plane, each.values)


def _arrays(flow: Reader) -> dict[str, Array]:
    shape, arrays = flow.geometry, {} if flow.lattice.angle is None else {"angle": flow.lattice.angle}
    if isinstance(flow.chart, Chart):
        corners = flow.chart.points - shape.corner
        arrays |= {"u_lengths": flow.chart.lengths[0], "v_lengths": flow.chart.lengths[1]}
        return arrays | {"places": np.stack([corners.imag / shape.height, corners.real / shape.width])}
    if shape.maps:
        arrays["degrees"] = np.stack(shape.maps)
    u_faces, v_faces = flow.chart.faces
    return arrays | {"u_faces": np.atleast_2d(u_faces), "v_faces": np.atleast_2d(v_faces)}


def points_of(flow: Reader) -> Points:
    coordinates: dict[Hashable, xr.Variable] = {}
    dimensions, window = {}, flow.wet_cells
    with flow.open_files:
        tiles = flow.tiles(flow.sampled[0])
        for role in "uv":
            some = tiles.get(role) or tiles["streamfunction"]
            dimensions[role] = list(map(str, some[0].plane))
            if role == "u" or flow.staggering.kind == "faces":
                _coordinates(some, role, coordinates)
    facts = {
        "kind": flow.staggering.kind,
        "padding": np.array(flow.staggering.padding).tolist(),
        "cells_in_file": list(flow.cells_in_file),
        "window": [[span.start, span.stop] for span in (window.rows, window.columns)],
        "outline": flow.traced_outline,
        "dimensions": dimensions,
        "width": flow.geometry.width,
        "height": flow.geometry.height,
        "time_unit": flow.options.ett_seconds / ETT,
        "sign": -1 if flow.options.flip_sign and "u" in flow.components else 1,
        "has_units": flow.has_units,
    }
    return Points(facts, _arrays(flow), coordinates | (flow.stack.coordinates if flow.options.layers else {}))
