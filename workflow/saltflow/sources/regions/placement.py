"""Where the corners of a file's cells lie: on the globe, or on a plane."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr

from saltflow.conventions import axes, projection, units
from saltflow.conventions.projection import EARTH_RADIUS, Projection
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.layout.geometry import EVEN, Geometry, cell_sizes, from_lengths, unmeasured_error
from saltflow.sources.layout.lattice import Lattice, Tiles, first_tile
from saltflow.sources.layout.mesh import Mesh, Positions
from saltflow.sources.layout.walls import Window
from saltflow.sources.options import SourceOptions
from saltflow.sources.storage.tiles import Tile, joined_positions, metres_in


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


@dataclass(frozen=True)
class Placement:
    found: Positions
    options: SourceOptions
    mapping: Projection | None = None

    @property
    def on_the_globe(self) -> bool:
        return bool(self.mapping) or all(self.found.in_degrees)

    @property
    def is_located(self) -> bool:
        """Degrees about a rotated pole give lengths, but no place unless the pole is stated."""
        return bool(self.mapping) or (self.on_the_globe and not projection.is_rotated(self.found.variables[0]))

    @property
    def follows_meridians(self) -> bool:
        x, y = self.found.x, self.found.y
        slack = EVEN * float(np.abs(np.diff(y, axis=0)).min())
        return self.on_the_globe and not self.mapping and max(np.ptp(x, axis=0).max(), np.ptp(y, axis=1).max()) <= slack

    @property
    def has_units(self) -> bool:
        return self.on_the_globe or (not self.options.ignore_units and all(map(units.stated, self.found.variables)))

    def at(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Degrees or metres, `[row, column]`, at those places in cells from the files' first corner."""
        found = self.found

        def moved(values: Array) -> Array:
            return _linear(_linear(values, rows - found.first[0], -2), columns - found.first[1], -1)

        if not all(found.in_degrees):
            sizes = (units.factor(each, "length", ignore=self.options.ignore_units) for each in found.variables)
            x, y = (moved(each) * size for each, size in zip((found.x, found.y), sizes, strict=True))
        elif self.mapping or self.follows_meridians:
            x, y = moved(np.unwrap(found.x, period=360)), moved(found.y)
        else:  # which holds across a pole too
            x, y = degrees_of(moved(unit_vectors(found.x, found.y)))
        x, y = np.broadcast_arrays(x, y)
        return self.mapping.degrees(x, y) if self.mapping else (x, y)

    def side_lengths(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Of the faces of u and of v, from their corners."""
        points = EARTH_RADIUS * unit_vectors(x, y) if self.on_the_globe else np.stack([x, y])
        return np.linalg.norm(np.diff(points, axis=1), axis=0), np.linalg.norm(np.diff(points, axis=2), axis=0)

    def even(self, cells: Window) -> Geometry | None:
        """Theirs, if the cells are equal rectangles on a plane."""
        with suppress(InputError):
            return None if self.on_the_globe else from_lengths(self.found, cells, self.options, "")
        return None


def _on_faces(tiles: Tiles, lattice: Lattice) -> list[Positions]:
    """A stretched C-grid's corners are not midway between its centres, but its faces' coordinates give them."""
    if lattice.staggering.kind != "faces":
        return []
    x, y = tiles["u"][0].x, tiles["v"][0].y
    if x is None or y is None or axes.is_index(x) or axes.is_index(y):
        return []
    columns = joined_positions(tiles["u"], "x") / metres_in(x)
    rows = joined_positions(tiles["v"], "y") / metres_in(y)
    (south, _), (west, _) = lattice.staggering.padding
    return [Positions(columns[None, :], rows[:, None], (x, y), (south, west))]


def _from_sizes(sizes: Sequence[Array], where: str) -> Positions:
    dx, dy = np.nanmedian(sizes[0], axis=0), np.nanmedian(sizes[1], axis=1)[:, None]
    if max(np.nanmax(np.abs(size / along - 1)) for size, along in zip(sizes, (dx, dy), strict=True)) > EVEN:
        raise InputError(
            f"the grid in {where} is curved, but the files give only the sizes of its cells, or positions that do not "
            "match them; name a file with its true longitudes and latitudes in source.mesh"
        )
    x, y = (xr.DataArray(0.0, name=name, attrs={"units": "m"}) for name in "xy")
    return Positions(np.append(0, np.cumsum(dx))[None, :], np.append(0, np.cumsum(dy))[:, None], (x, y), (0, 0))


def _agrees(placement: Placement, sizes: Sequence[Array]) -> bool:
    """An idealised model's degrees may be nominal. Its cells are then all of one size, or not the size they imply."""
    rows, columns = np.min([size.shape for size in sizes], axis=0)
    lengths = placement.side_lengths(*placement.at(np.arange(rows + 1), np.arange(columns + 1)))
    ratios = [size[:rows, :columns] / each[:rows, :columns] for size, each in zip(sizes, lengths[::-1], strict=True)]
    uneven = max(np.nanmax(size) / np.nanmin(size) for size in sizes) > 1 + 1e-6
    return bool(uneven and np.nanquantile(np.abs(np.subtract(ratios, 1)), 0.9) < 0.05)


def displacement(every: Sequence[Positions], tile: Tile, options: SourceOptions) -> float:
    """How far, in metres, the files' own longitudes and latitudes lie at most from where their projection puts them."""
    maps = [Placement(found, options) for found in every[1:] if all(found.in_degrees) and found.variables[0].ndim > 1]
    own = next((each for each in maps if each.is_located), None)
    with suppress(InputError):  # a part of the files that is not used may lie off the map
        if own and (mapping := projection.declared(tile.dataset, tile.data, every[0].variables[0])):
            places = [first + np.arange(size) for first, size in zip(own.found.first, own.found.x.shape, strict=True)]
            stated, mapped = (unit_vectors(*each.at(*places)) for each in (own, Placement(every[0], options, mapping)))
            return EARTH_RADIUS * float(np.nan_to_num(np.linalg.norm(stated - mapped, axis=0)).max())
    return 0.0


def placement_of(tiles: Tiles, lattice: Lattice, mesh: Mesh, options: SourceOptions, where: str) -> Placement:
    """A projection comes first, then degrees that the mesh bears out, lengths, the cells' sizes, and bare numbers."""
    tile, every = first_tile(tiles), [*_on_faces(tiles, lattice), *lattice.positions(tiles, mesh)]
    for found in every:
        found.refuse_mixed_units(where)
    every = [found for found in every if np.isfinite(found.x).all() and np.isfinite(found.y).all()]
    declares = every and not options.ignore_units
    if declares and (mapping := projection.declared(tile.dataset, tile.data, every[0].variables[0])):
        return Placement(every[0], options, mapping)
    angles = [Placement(found, options) for found in every if all(found.in_degrees)]
    angles.sort(key=lambda each: not each.is_located)
    planes = [found for found in every if not any(found.in_degrees)]
    lengths = [found for found in planes if all(map(units.stated, found.variables)) or found.variables[0].ndim > 1]
    with np.errstate(divide="ignore"):
        sizes = cell_sizes(mesh, lattice.whole)
    sizes = sizes and [np.where(np.isfinite(size) & (size > 0), size, np.nan) for size in sizes]
    mapped = lengths and (projection.is_projected(lengths[0].variables[0]) or "grid_mapping" in tile.data.attrs)
    if angles and (mapped or (_agrees(angles[0], sizes) if sizes else not lengths)):
        return angles[0]
    if lengths or (planes and not sizes):
        return Placement((lengths or planes)[0], options)
    if sizes:
        return Placement(_from_sizes(sizes, where), options)
    raise unmeasured_error(where)
