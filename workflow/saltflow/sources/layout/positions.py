"""The x and y of a flow's points, as a file gives them: along each axis, or as two maps."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from saltflow.conventions import axes, units
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.layout.mesh import Mesh
from saltflow.sources.storage import tiles
from saltflow.sources.storage.tiles import Tile


@dataclass(frozen=True)
class Positions:
    x: Array  # [y, x], or one row
    y: Array  # [y, x], or one column
    variables: tuple[xr.DataArray, xr.DataArray]  # for their names and units
    first: tuple[float, float]  # row and column of the first point, in cells from the grid's first corner

    @property
    def in_degrees(self) -> list[bool]:
        return [in_degrees(each) for each in self.variables]

    def refuse_mixed_units(self, where: str) -> None:
        if any(self.in_degrees) and not all(self.in_degrees):
            name = self.variables[self.in_degrees.index(True)].name
            raise InputError(f"{name} in {where} is in degrees, but the other axis is not; correct their units")


def in_degrees(variable: xr.DataArray) -> bool:
    unlabelled_map = variable.ndim > 1 and not units.stated(variable)
    said = f"{variable.name} {variable.attrs.get('standard_name', '')}".lower()
    return units.in_degrees(variable) or (unlabelled_map and bool(re.search("lon|lat|glam|gphi", said)))


def _pairs(maps: Iterable[xr.DataArray]) -> list[tuple[xr.DataArray, xr.DataArray]]:
    """Those in lengths come first."""
    maps = list(maps)
    xs, ys = ([each for each in maps if axes.map_axis(each.name, each) == axis] for axis in "xy")
    pairs = [(x, y) for x in xs for y in ys if x.dims == y.dims and in_degrees(x) == in_degrees(y)]
    return sorted(pairs, key=lambda pair: in_degrees(pair[0]))


def own_pairs(tile: Tile) -> list[tuple[xr.DataArray, xr.DataArray]]:
    plane = set(tile.data.dims[-2:])
    return _pairs(tile.dataset[name] for name, each in tile.dataset.variables.items() if set(each.dims) == plane)


def own_maps(tile: Tile) -> Array | None:
    """`[x or y, y, x]` of the tile's points, in the file's units."""
    for pair in own_pairs(tile):
        return np.stack([each.transpose(*tile.data.dims[-2:]).values.astype(float) for each in pair])
    return None


def candidates(
    along_y: Sequence[Tile],
    along_x: Sequence[Tile],
    first: tuple[float, float],
    own_first: tuple[float, float],
    mesh: Mesh,
) -> Iterator[Positions]:
    """Every account of where the points lie. On a C-grid, u gives the centres' y, and v their x."""
    x, y = along_x[0].x, along_y[0].y
    rows, columns = tiles.joined_positions(along_y, "y"), tiles.joined_positions(along_x, "x")
    if x is not None and y is not None and not (axes.is_index(x) or axes.is_index(y)):
        if len(along_x) == 1:
            yield Positions(x.values[None, :].astype(float), y.values[:, None].astype(float), (x, y), first)
        else:  # back in the file's units, which may yet be ignored
            yield Positions(columns[None, :] / tiles.metres_in(x), rows[:, None] / tiles.metres_in(y), (x, y), first)
    for pair in own_pairs(along_y[0]):
        yield Positions(*(mesh.array(each.name)[0] for each in pair), pair, own_first)  # type: ignore[call-arg]
    for pair in _pairs(mesh.variables(lambda name, variable: axes.map_axis(name, variable) in ("x", "y"))):
        x_map, y_map = (mesh.array(each.name)[0] for each in pair)
        if x_map.shape == (len(rows), len(columns)):
            yield Positions(x_map, y_map, pair, first)
