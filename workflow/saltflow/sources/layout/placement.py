"""Where a file's points lie, on the globe or on a plane: every account that the files give, and which to believe."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from saltflow.conventions import axes, projection, units
from saltflow.conventions.projection import EARTH_RADIUS, Projection
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.layout.walls import Window
from saltflow.sources.storage import blank_maps
from saltflow.sources.storage.tiles import Tile, joined_positions, metres_in

EVEN = 1e-2
Place = tuple[float, float]  # a row and a column, in cells from the grid's first corner


def unit_vectors(lon: Array, lat: Array) -> Array:
    lon, lat = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def degrees_of(vectors: Array) -> tuple[Array, Array]:
    return np.degrees(np.arctan2(vectors[1], vectors[0])), np.degrees(np.arctan2(vectors[2], np.hypot(*vectors[:2])))


def _linear(values: Array, places: Array, axis: int) -> Array:
    if values.shape[axis] == 1:
        return values
    before = np.clip(np.floor(places).astype(int), 0, values.shape[axis] - 2)
    lower, upper = np.take(values, before, axis), np.take(values, before + 1, axis)
    return np.asarray(lower + (places - before).reshape((-1,) + (1,) * (axis == -2)) * (upper - lower))


def in_degrees(variable: xr.DataArray) -> bool:
    unlabelled_map = variable.ndim > 1 and not units.stated(variable)
    said = f"{variable.name} {variable.attrs.get('standard_name', '')}".lower()
    return units.in_degrees(variable) or (unlabelled_map and bool(re.search("lon|lat|glam|gphi", said)))


@dataclass(frozen=True)
class Placement:
    x: Array  # [y, x], or one row
    y: Array  # [y, x], or one column
    variables: tuple[xr.DataArray, xr.DataArray]  # for their names and units
    first: Place  # of the first point
    ignore_units: bool
    mapping: Projection | None = None

    @property
    def in_degrees(self) -> bool:
        return in_degrees(self.variables[0])

    @property
    def is_map(self) -> bool:
        return self.variables[0].ndim > 1

    @property
    def in_lengths(self) -> bool:
        """Axes without units may only count the cells."""
        return not self.in_degrees and (self.is_map or all(map(units.stated, self.variables)))

    @property
    def on_the_globe(self) -> bool:
        return bool(self.mapping) or self.in_degrees

    @property
    def is_located(self) -> bool:
        """Degrees about a rotated pole give lengths, but no place unless the pole is stated."""
        return bool(self.mapping) or (self.in_degrees and not projection.is_rotated(self.variables[0]))

    @property
    def follows_meridians(self) -> bool:
        bend = max(np.ptp(self.x, axis=0).max(), np.ptp(self.y, axis=1).max())
        return self.in_degrees and not self.mapping and bend <= EVEN * np.abs(np.diff(self.y, axis=0)).min()

    @property
    def has_units(self) -> bool:
        return self.on_the_globe or (not self.ignore_units and all(map(units.stated, self.variables)))

    def metres(self) -> list[float]:
        """In the unit of x, and in that of y."""
        return [units.factor(each, "length", ignore=self.ignore_units) for each in self.variables]

    def declared_by(self, tile: Tile) -> Projection | None:
        return projection.declared(tile.dataset, tile.data, self.variables[0])

    def at(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Degrees or metres, `[row, column]`, at those places in cells from the files' first corner."""

        def moved(values: Array) -> Array:
            return _linear(_linear(values, rows - self.first[0], -2), columns - self.first[1], -1)

        if not self.in_degrees:
            x, y = (moved(each) * size for each, size in zip((self.x, self.y), self.metres(), strict=True))
        elif self.mapping or self.follows_meridians:
            x, y = moved(np.unwrap(self.x, period=360)), moved(self.y)
        else:  # which holds across a pole too
            x, y = degrees_of(moved(unit_vectors(self.x, self.y)))
        x, y = np.broadcast_arrays(x, y)
        return self.mapping.degrees(x, y) if self.mapping else (x, y)

    def side_lengths(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Of the faces of u and of v, from their corners."""
        points = EARTH_RADIUS * unit_vectors(x, y) if self.on_the_globe else np.stack([x, y])
        return np.linalg.norm(np.diff(points, axis=1), axis=0), np.linalg.norm(np.diff(points, axis=2), axis=0)


def _pairs(maps: Iterable[xr.DataArray]) -> list[tuple[xr.DataArray, xr.DataArray]]:
    """Those in lengths come first. Where several lie on one grid, they pair off in their order."""
    maps, pairs = list(maps), []
    xs, ys = ([each for each in maps if axes.map_axis(each.name, each) == axis] for axis in "xy")
    for x in xs:
        if fitting := [k for k, y in enumerate(ys) if x.dims == y.dims and in_degrees(x) == in_degrees(y)]:
            pairs.append((x, ys.pop(fitting[0]) if len(fitting) > 1 else ys[fitting[0]]))
    return sorted(pairs, key=lambda pair: in_degrees(pair[0]))


def own_pairs(tile: Tile) -> list[tuple[xr.DataArray, xr.DataArray]]:
    """The maps of x and y on the tile's own points."""
    maps = (tile.dataset[name] for name, each in tile.dataset.variables.items() if set(each.dims) == set(tile.plane))
    return _pairs(each.transpose(*tile.plane) for each in maps)


def along_axes(for_x: Sequence[Tile], for_y: Sequence[Tile], first: Place, *, as_stored: bool) -> Iterator[Placement]:
    """By the x of one variable and the y of another, unless they lack those. `as_stored` spares a rounding."""
    x, y = for_x[0].x, for_y[0].y
    if x is None or y is None or axes.is_index(x) or axes.is_index(y):
        return
    if in_degrees(x) != in_degrees(y):
        name = x.name if in_degrees(x) else y.name
        raise InputError(f"{name} in {for_x[0].path} is in degrees, but the other axis is not; correct their units")
    columns, rows = (  # in the file's units, which may yet be ignored
        each.values.astype(float) if as_stored else joined_positions(tiles, axis) / metres_in(each)
        for tiles, axis, each in ((for_x, "x", x), (for_y, "y", y))
    )
    yield Placement(columns[None, :], rows[:, None], (x, y), first, for_x[0].options.ignore_units)


def by_maps(tile: Tile, own_first: Place, shape: tuple[int, int], first: Place, mesh: Mesh) -> Iterator[Placement]:
    """By the maps on the tile's own points, and by any others of that `shape`. Those without blanks come first."""
    maps = [(pair, own_first, *(mesh.array(each.name)[0] for each in pair)) for pair in own_pairs(tile)]
    for pair in _pairs(mesh.variables(lambda name, variable: axes.map_axis(name, variable) in ("x", "y"))):
        x, y = (mesh.array(each.name)[0] for each in pair)
        if x.shape == shape:
            maps.append((pair, first, x, y))
    for pair, start, x, y in sorted(maps, key=lambda each: bool(blank_maps.blanks(*each[2:]).any())):
        x, y = blank_maps.mended(x, y, degrees=in_degrees(pair[0]))
        yield Placement(x, y, pair, start, tile.options.ignore_units)


def unmeasured_error(where: object) -> MeshNeededError:
    return MeshNeededError(
        f"cannot find the size of the cells in {where}, whose x and y coordinates are absent or only indices; name "
        "the model's grid file in source.mesh, or set source.x and source.y to coordinates in metres"
    )


def _from_sizes(sizes: Sequence[Array], tile: Tile) -> Placement:
    dx, dy = np.nanmedian(sizes[0], axis=0), np.nanmedian(sizes[1], axis=1)[:, None]
    if max(np.nanmax(np.abs(size / along - 1)) for size, along in zip(sizes, (dx, dy), strict=True)) > EVEN:
        raise InputError(
            f"the grid in {tile.path} is curved, but the files give only the sizes of its cells, or positions that "
            "do not match them; name a file with its true longitudes and latitudes in source.mesh"
        )
    x, y = (xr.DataArray(0.0, name=name, attrs={"units": "m"}) for name in "xy")
    columns, rows = np.append(0, np.cumsum(dx)), np.append(0, np.cumsum(dy))
    return Placement(columns[None, :], rows[:, None], (x, y), (0, 0), tile.options.ignore_units)


def _agrees(placement: Placement, sizes: Sequence[Array]) -> bool:
    """An idealised model's degrees may be nominal. Its cells are then all of one size, or not the size they imply."""
    rows, columns = np.min([size.shape for size in sizes], axis=0)
    lengths = placement.side_lengths(*placement.at(np.arange(rows + 1), np.arange(columns + 1)))
    ratios = [size[:rows, :columns] / each[:rows, :columns] for size, each in zip(sizes, lengths[::-1], strict=True)]
    uneven = max(np.nanmax(size) / np.nanmin(size) for size in sizes) > 1 + 1e-6
    return bool(uneven and np.nanquantile(np.abs(np.subtract(ratios, 1)), 0.9) < 0.05)


def best_of(every: Sequence[Placement], tile: Tile, mesh: Mesh, whole: Window) -> Placement:
    """A projection comes first, then degrees that the mesh bears out, lengths, the cells' sizes, and bare numbers."""
    every = [each for each in every if np.isfinite(each.x).all() and np.isfinite(each.y).all()]
    if every and not tile.options.ignore_units and (mapping := every[0].declared_by(tile)):
        return replace(every[0], mapping=mapping)
    angles = sorted((each for each in every if each.in_degrees), key=lambda each: not each.is_located)
    lengths = [each for each in every if each.in_lengths]
    with np.errstate(divide="ignore"):
        sizes = [np.where(np.isfinite(size) & (size > 0), size, np.nan) for size in mesh.cell_sizes(whole) or ()]
    mapped = lengths and (projection.is_projected(lengths[0].variables[0]) or "grid_mapping" in tile.data.attrs)
    if angles and (mapped or (_agrees(angles[0], sizes) if sizes else not lengths)):
        return angles[0]
    if sizes and not lengths:
        return _from_sizes(sizes, tile)
    if not every:
        raise unmeasured_error(tile.path)
    return (lengths or every)[0]


def displacement(every: Sequence[Placement], tile: Tile) -> float:
    """How far, in metres, the files' own longitudes and latitudes lie at most from where their projection puts them."""
    own = next((each for each in every[1:] if each.is_map and each.is_located), None)
    with suppress(InputError):  # a part of the files that is not used may lie off the map
        if own and (mapping := every[0].declared_by(tile)):
            places = [first + np.arange(size) for first, size in zip(own.first, own.x.shape, strict=True)]
            stated, mapped = (unit_vectors(*each.at(*places)) for each in (own, replace(every[0], mapping=mapping)))
            return EARTH_RADIUS * float(np.nan_to_num(np.linalg.norm(stated - mapped, axis=0)).max())
    return 0.0
