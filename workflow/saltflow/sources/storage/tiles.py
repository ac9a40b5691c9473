"""A variable of one file, turned to `[time, level, y, x]` with ascending axes; and such tiles joined into one."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from saltflow.conventions import axes, gridded, names, units
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.options import SourceOptions
from saltflow.sources.storage import blank_maps

ASSUMED_DEGREES = "degrees_by_name"  # in the encoding of a coordinate that only its name shows to be in degrees
_AXES = (("longitude", "degrees_east", 720), ("latitude", "degrees_north", 90))
_REVERSED = slice(None, None, -1)


def metres_in(variable: xr.DataArray) -> float:
    """The size of its unit, or 1 if that is no length."""
    return units.in_si(units.stated(variable), "length") or 1.0


def longitude_difference(one: Array, other: Array) -> Array:
    """The shorter way round."""
    return np.asarray(one - other - 360 * np.round((one - other) / 360))


@dataclass(frozen=True)
class Tile:
    """Nothing is read until `values`. Dimensions that the variable lacks are None."""

    path: Path
    options: SourceOptions
    dataset: xr.Dataset  # with x and y ascending
    data: xr.DataArray
    x: xr.DataArray | None
    y: xr.DataArray | None
    level: Hashable | None
    time: Hashable | None
    backwards: bool  # whether maps of x and y showed both axes to descend, so that both were reversed
    position: int = 0  # in the file, of the frame that is meant

    def __str__(self) -> str:
        return f"{self.data.name} in {self.path}"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape[-2:]

    @property
    def plane(self) -> tuple[Hashable, ...]:
        return self.data.dims[-2:]

    @property
    def levels(self) -> int:
        return self.data.sizes.get(self.level, 1)

    @property
    def extent(self) -> Array:
        """`[y or x, (first, last, count)]`."""
        return np.array([[along[0], along[-1], len(along)] for along in map(self.positions, "yx")])

    def values(self, level: int | None = None) -> Array:
        """`[level, y, x]`, with NaN for what is missing."""
        chosen = {self.time: self.position, self.level: slice(None) if level is None else slice(level, level + 1)}
        values = self.data.variable.isel(chosen, missing_dims="ignore").values
        return gridded.masked(self.data, values).reshape(-1, *self.shape)

    def positions(self, axis: str) -> Array:
        """In metres if the file says how; indices if it has no coordinate."""
        if (coordinate := getattr(self, axis)) is None:
            return np.arange(self.shape[axis == "x"], dtype=float)
        return np.asarray(coordinate.values.astype(float) * metres_in(coordinate))

    def to_si(self, quantity: str) -> float:
        return units.factor(self.data, quantity, ignore=self.options.ignore_units)

    def times(self) -> xr.DataArray:
        given = self.options.time
        found = None if given else _coordinate(self.dataset, self.data, "time", None, self.path)[1]
        return axes.find_axis(self.dataset, self.data, "time", given, self.path, "source") if found is None else found


Tiles = Mapping[str, Sequence[Tile]]  # those of one frame, by role


def same_extent(one: Array, other: Array) -> bool:
    return bool((np.abs(one - other) <= 1e-3 * (one[:, 1:2] - one[:, :1])).all() and (one[:, 2] == other[:, 2]).all())


def named_as(coordinate: xr.DataArray, word: str) -> bool:
    """`word` is longitude or latitude."""
    said = f"{coordinate.name} {coordinate.attrs.get('long_name', '')}".lower()
    return bool(re.search(rf"\b(r|nav_|geo)?{word[:3]}", said))


def _with_degrees(dataset: xr.Dataset, x: xr.DataArray, y: xr.DataArray, *, by_name: bool) -> xr.Dataset:
    """With units on x and y if they have none, but are a longitude and a latitude."""
    changed = {}
    for coordinate, (word, unit, largest) in zip((x, y), _AXES, strict=True):
        if units.stated(coordinate):
            continue
        standard_name = names.without_location(str(coordinate.attrs.get("standard_name", "")))
        declared = standard_name in (word, f"grid_{word}")
        named = by_name and not standard_name and named_as(coordinate, word)
        if not (declared or named) or coordinate.dtype.kind not in "fiu" or np.abs(coordinate.values).max() > largest:
            return dataset
        changed[coordinate.name] = variable = coordinate.variable.copy()
        variable.attrs["units"], variable.encoding[ASSUMED_DEGREES] = unit, not declared
    return dataset.assign(changed)


def _unwrapped(dataset: xr.Dataset, x: xr.DataArray) -> xr.Dataset:
    """With longitudes that run on past the jump. Columns that were sorted across it go back to their places."""
    if not units.in_degrees(x) or not (np.abs(np.diff(x.values)) > 180).any():
        return dataset
    values = np.unwrap(x.values.astype(float), period=360)
    dataset = dataset.assign({x.name: xr.Variable(x.dims, values, x.attrs, x.encoding)})
    steps = np.diff(values)
    return dataset if (steps > 0).all() or (steps < 0).all() else dataset.isel({x.dims[0]: np.argsort(values)})


def _descending_maps(dataset: xr.Dataset, plane: tuple[Hashable, Hashable]) -> list[Hashable]:
    """Those dimensions, along x and y, that maps of x and y show to descend. In a grid that is only turned, none do."""
    maps = {axes.map_axis(name, each): each for name, each in dataset.variables.items() if {*each.dims} == {*plane}}
    if "x" not in maps or "y" not in maps:
        return []
    values = [maps[axis].transpose(*plane).values.astype(float) for axis in "xy"]
    every = [np.diff(np.where(blank_maps.blanks(*values), np.nan, values), axis=along) for along in (1, 2)]
    if not all(np.isfinite(each).any() for each in every):
        return []
    steps = np.transpose([np.nanmedian(each, axis=(1, 2)) for each in every])  # [coordinate, dimension]
    along = np.diag(steps)
    if (along < 0).all() and axes.faces_west(dataset):
        return []
    aligned = np.abs(steps - np.diag(along)).max() < 1e-3 * np.abs(along).min()
    mirrored = np.linalg.det(steps) < 0 and along.prod() < 0
    return [dimension for dimension, step in zip(plane, along, strict=True) if step < 0 and (aligned or mirrored)]


def _halo_width(field: xr.DataArray, level: Hashable, most: int) -> int:
    """A halo's first level repeats the water beside it. The others are blank, or mirror the water further in."""
    field = field.isel({name: -1 for name in field.dims if axes.axis_of(field.coords.to_dataset(), name) == "t"})
    widths = []
    for inwards in (field, field.isel({level: _REVERSED})):
        levels = np.nan_to_num(inwards.isel({level: slice(2 * most)}).transpose(level, ...).values)
        blank = next((k for k in range(most) if levels[k].any()), most)
        mirrored = (k for k in range(most, 0, -1) if np.array_equal(np.abs(levels[0]), np.abs(levels[2 * k - 1])))
        widths.append(min(blank + 1, most) if blank else next(mirrored, 0))
    return min(widths)


def _without_halo(dataset: xr.Dataset, level: Hashable | None) -> dict[Hashable, slice]:
    """Oceananigans may write halo levels at both ends. Levels beyond z = 0 are those, unless they hold a flow."""
    if level not in dataset.variables or not re.fullmatch("z_aac|zC", str(level)):
        return {}
    heights = dataset[level].values
    halo = int(min((heights > 0).sum(), (heights < 0).sum()))
    if not 0 < 2 * halo <= len(heights):
        return {}
    # One field decides for the whole file, so that all keep the same levels.
    fields = [each for each in dataset.data_vars.values() if level in each.dims and each.ndim > 2]
    if fields:
        halo = _halo_width(max(fields, key=lambda each: (each.name in ("u", "v"), each.ndim)), level, halo)
    return {level: slice(halo, -halo)} if 0 < 2 * halo < len(heights) else {}


def _coordinate(
    dataset: xr.Dataset, data: xr.DataArray, axis: str, given: str | None, path: Path
) -> tuple[Hashable | None, xr.DataArray | None]:
    """The dimension along an axis, and its coordinate."""
    if axis == "time" and not given and (time := axes.valid_time(dataset, data)) is not None:
        return (time.dims[0] if time.ndim else None), time
    mine = given in dataset.variables and set(dataset[given].dims) <= set(data.dims) and dataset[given].ndim < 2
    try:
        found = axes.find_axis(dataset, data, axis, given if mine else None, path, "source")
        return (found.dims[0] if found.ndim else None), found
    except InputError:
        dimension = next((name for name in data.dims if axes.axis_of(dataset, name) == axis[0]), None)
        return dimension, dataset[dimension] if dimension in dataset.variables else None


def _subdomain_indices(dataset: xr.Dataset, dimension: Hashable, axis: str) -> xr.DataArray | None:
    """NEMO's files from one process say in an attribute where they lie."""
    if dataset.attrs.get("DOMAIN_number_total", 1) < 2 or "DOMAIN_position_first" not in dataset.attrs:
        return None
    indices = dataset.attrs["DOMAIN_position_first"]["xy".index(axis)] + np.arange(dataset.sizes[dimension])
    return xr.DataArray(indices, dims=[dimension], name=dimension, attrs={"standard_name": f"{axis}_grid_index"})


def tile_of(dataset: xr.Dataset, name: str, options: SourceOptions, path: Path, *, by_order: bool) -> Tile:
    """With `by_order`, axes that nothing declares are the last two, as CF advises."""
    data = dataset[name]
    for axis in "xy":
        if (given := getattr(options, axis)) and not by_order:
            gridded.named_variable(dataset, given, path, f"source.{axis}")
    time = _coordinate(dataset, data, "time", options.time, path)[0]
    found = {axis: _coordinate(dataset, data, axis, getattr(options, axis), path) for axis in "xy"}
    unclaimed = [each for each in data.dims if each not in (time, found["x"][0], found["y"][0])]
    for axis, (dimension, _) in found.items():
        if dimension is None:
            if not (by_order and unclaimed):
                axes.find_axis(dataset, data, axis, getattr(options, axis), path, "source")  # raises
            dimension = unclaimed.pop()
            found[axis] = dimension, dataset[dimension] if dimension in dataset.variables else None
    (along_x, x), (along_y, y) = found.values()
    if along_x == along_y:
        raise InputError(f"x and y in {path} run along the same dimension; the data must be on a grid")
    vertical = [each for each in unclaimed if axes.axis_of(dataset, each) == "z"]
    level = next(iter(vertical or [each for each in unclaimed if data.sizes[each] > 1]), None)
    is_vertical = vertical or options.level != "surface" or options.layers
    for each in unclaimed:
        if data.sizes[each] > 1 and not (each == level and is_vertical):
            raise InputError(
                f"{name} in {path} also varies along {each}; select one {each} first or, if that is the vertical, "
                "set source.level to an index"
            )
    if x is not None and y is not None:
        dated = time is not None and time in dataset.variables and bool(units.stated(dataset[time]))
        dataset = _with_degrees(dataset, x, y, by_name=not options.ignore_units and (dated or bool(units.stated(data))))
        dataset = _unwrapped(dataset, dataset[x.name])
        x = dataset[x.name]
    descending = [each.dims[0] for each in (x, y) if each is not None and each.size and each[0] > each[-1]]
    by_maps = _descending_maps(dataset, (along_x, along_y)) if x is None and y is None else []
    kept = dict.fromkeys([*descending, *by_maps], _REVERSED) | _without_halo(dataset, level)
    dataset = dataset.isel(kept | {each: 0 for each in unclaimed if each != level})
    data = dataset[name].transpose(*(each for each in (time, level) if each), along_y, along_x)
    x, y = (
        _subdomain_indices(dataset, dimension, axis) if coordinate is None else dataset[coordinate.name]
        for axis, (dimension, coordinate) in found.items()
    )
    return Tile(path, options, dataset, data, x, y, level, time, backwards=len(by_maps) == 2)


def _placed(tiles: Sequence[Tile], axis: str) -> list[Array]:
    """Each tile's positions. Longitudes are moved by whole turns if that brings them closer."""
    found = [each.positions(axis) for each in tiles]
    if axis == "y" or tiles[0].x is None or not units.in_degrees(tiles[0].x):
        return found
    moved = [each - 360 * np.round((each[0] - found[0][0]) / 360) for each in found]
    return min(found, moved, key=lambda parts: np.ptp(np.concatenate(parts)))


def joined_positions(tiles: Sequence[Tile], axis: str) -> Array:
    if len(tiles) == 1:
        return tiles[0].positions(axis)
    every = np.sort(np.concatenate(_placed(tiles, axis)))
    return every[np.diff(every, prepend=-np.inf) > 0.05 * np.diff(every).max()]


def joined(tiles: Sequence[Tile], read: Callable[[Tile], Array] = Tile.values) -> Array:
    """`[level, y, x]`. A face that two tiles hold comes from the one that begins with it, not from the other's halo."""
    if len(tiles) == 1:
        return read(tiles[0])
    y, x = (joined_positions(tiles, axis) for axis in "yx")
    rows, columns = (
        [int(np.abs(along - each[0]).argmin()) for each in _placed(tiles, axis)]
        for axis, along in zip("yx", (y, x), strict=True)
    )
    parts = [read(tile) for tile in tiles]
    whole = np.full((len(parts[0]), len(y), len(x)), np.nan)
    for row, column, part in sorted(zip(rows, columns, parts, strict=True), key=lambda placed: placed[:2]):
        place = whole[:, row : row + part.shape[1], column : column + part.shape[2]]
        if place.shape != part.shape:
            raise InputError(f"{tiles[0].path} and the other files of its time are not tiles of one grid")
        place[...] = part
    return whole


def refuse_missing_tiles(tiles: Sequence[Tile]) -> None:
    """MITgcm states the size of its grid and of a tile. The edge of a tile may hold zeros, and so pass for a wall."""
    stated = tiles[0].dataset.attrs
    if not {"Nx", "Ny", "sNx", "sNy"} <= stated.keys():
        return
    count = stated["Nx"] * stated["Ny"] // (stated["sNx"] * stated["sNy"])
    glued = any(size > stated[f"sN{axis}"] + 1 for axis, size in zip("yx", tiles[0].shape, strict=True))
    if len(tiles) < count and not glued:
        raise InputError(
            f"{tiles[0].path} is of a run in {count} tiles, of which source.files holds {len(tiles)}; give all of its "
            "tiles, with a pattern such as state.*.t*.nc"
        )
