"""A variable of one file, turned to `[time, level, y, x]`; and several such tiles joined into one array."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources.conventions import axes, dimensions, times, units, validity
from saltflow.sources.options import Options
from saltflow.sources.storage import longitudes, trimming


@dataclass(frozen=True)
class Tile:
    """Nothing is read until `values`. Dimensions that the variable lacks are None."""

    path: Path
    dataset: xr.Dataset  # with x and y ascending
    data: xr.DataArray
    x: xr.DataArray | None
    y: xr.DataArray | None
    level: Hashable | None
    time: Hashable | None
    backwards: bool = False  # whether maps of x and y showed both axes to descend, so that both were reversed

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape[-2:]

    def values(self, position: int = 0, level: int | None = None) -> Array:
        """`[level, y, x]`, with NaN for what is missing."""
        chosen = {self.time: position, self.level: slice(None) if level is None else slice(level, level + 1)}
        try:
            values = self.data.variable.isel({k: v for k, v in chosen.items() if k is not None}).values
        except (RuntimeError, IndexError, ValueError, OSError) as error:
            raise InputError(f"cannot read {self.data.name} in {self.path} ({error}); the file is damaged") from None
        return validity.masked(self.data, values).reshape(-1, *self.shape)

    def positions(self, axis: str) -> Array:
        """In metres if the file says how; indices if it has no coordinate."""
        if (coordinate := getattr(self, axis)) is None:
            return np.arange(self.shape[axis == "x"], dtype=float)
        return np.asarray(coordinate.values.astype(float) * (units.in_si(units.stated(coordinate), "length") or 1.0))

    @property
    def extent(self) -> Array:
        return np.array([[along[0], along[-1], len(along)] for along in map(self.positions, "yx")])


def same_extent(one: Array, other: Array) -> bool:
    return bool((np.abs(one - other) <= 1e-3 * (one[:, 1:2] - one[:, :1])).all() and (one[:, 2] == other[:, 2]).all())


def _coordinate(
    dataset: xr.Dataset, data: xr.DataArray, axis: str, given: str | None, path: Path
) -> tuple[Hashable | None, xr.DataArray | None]:
    """The dimension along an axis, and its coordinate."""
    if axis == "time" and not given and (time := times.valid_time(dataset, data)) is not None:
        return (time.dims[0] if time.ndim else None), time
    mine = given in dataset.variables and set(dataset[given].dims) <= set(data.dims) and dataset[given].ndim < 2
    try:
        found = axes.find_axis(dataset, data, axis, given if mine else None, path, "source")
        return (found.dims[0] if found.ndim else None), found
    except InputError:
        dimension = next((name for name in data.dims if dimensions.axis_of(dataset, name) == axis[0]), None)
        return dimension, dataset[dimension] if dimension in dataset.variables else None


def _subdomain_indices(dataset: xr.Dataset, dimension: Hashable, axis: str) -> xr.DataArray | None:
    """NEMO's files from one process say in an attribute where they lie."""
    if dataset.attrs.get("DOMAIN_number_total", 1) < 2 or "DOMAIN_position_first" not in dataset.attrs:
        return None
    indices = dataset.attrs["DOMAIN_position_first"]["xy".index(axis)] + np.arange(dataset.sizes[dimension])
    return xr.DataArray(indices, dims=[dimension], name=dimension, attrs={"standard_name": f"{axis}_grid_index"})


def time_of(dataset: xr.Dataset, name: str, options: Options, path: Path) -> xr.DataArray:
    found = None if options.time else _coordinate(dataset, dataset[name], "time", None, path)[1]
    return axes.find_axis(dataset, dataset[name], "time", options.time, path, "source") if found is None else found


def tile(dataset: xr.Dataset, name: str, options: Options, path: Path, *, by_order: bool) -> Tile:
    """With `by_order`, axes that nothing declares are the last two, as CF advises."""
    data = dataset[name]
    for axis in "xy":
        if (given := getattr(options, axis)) and not by_order:
            axes.named_variable(dataset, given, path, f"source.{axis}")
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
    vertical = [each for each in unclaimed if dimensions.axis_of(dataset, each) == "z"]
    level = next(iter(vertical or [each for each in unclaimed if data.sizes[each] > 1]), None)
    for each in unclaimed:
        if data.sizes[each] > 1 and (
            each != level or (not vertical and options.level == "surface" and not options.layers)
        ):
            raise InputError(
                f"{name} in {path} also varies along {each}; select one {each} first or, if that is the vertical, "
                "set source.level to an index"
            )
    if x is not None and y is not None:
        dated = time is not None and time in dataset.variables and bool(units.stated(dataset[time]))
        dataset = longitudes.labelled(
            dataset, x, y, by_name=not options.ignore_units and (dated or bool(units.stated(data)))
        )
        dataset = longitudes.unwrapped(dataset, dataset[x.name])
        x = dataset[x.name]
    reversals = trimming.ascending(dataset, (along_x, along_y), x, y)
    backwards = len(reversals) == 2 and x is None and y is None
    kept = reversals | trimming.without_halo(dataset, level)
    dataset = dataset.isel(kept | {each: 0 for each in unclaimed if each != level})
    data = dataset[name].transpose(*(each for each in (time, level) if each), along_y, along_x)
    x, y = (
        _subdomain_indices(dataset, dimension, axis) if coordinate is None else dataset[coordinate.name]
        for axis, (dimension, coordinate) in found.items()
    )
    return Tile(path, dataset, data, x, y, level, time, backwards)


def _placed(tiles: Sequence[Tile], axis: str) -> list[Array]:
    """Each tile's positions, on one side of the meridian at which longitudes start again."""
    found = [each.positions(axis) for each in tiles]
    if axis == "x" and tiles[0].x is not None and units.in_degrees(tiles[0].x):
        return longitudes.together(found)
    return found


def joined_positions(tiles: Sequence[Tile], axis: str) -> Array:
    if len(tiles) == 1:
        return tiles[0].positions(axis)
    every = np.sort(np.concatenate(_placed(tiles, axis)))
    return every[np.diff(every, prepend=-np.inf) > 0.05 * np.diff(every).max()]


def join(tiles: Sequence[Tile], values: Sequence[Array]) -> Array:
    """A face that two tiles hold comes from the one that begins with it: the other has it from its halo."""
    if len(tiles) == 1:
        return values[0]
    y, x = (joined_positions(tiles, axis) for axis in "yx")
    whole = np.full((len(values[0]), len(y), len(x)), np.nan)
    rows, columns = (
        [int(np.abs(along - each[0]).argmin()) for each in _placed(tiles, axis)]
        for axis, along in zip("yx", (y, x), strict=True)
    )
    starts = zip(rows, columns, strict=True)
    for (row, column), part in sorted(zip(starts, values, strict=True), key=lambda placed: placed[0]):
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
