"""What the flow's own files, or mesh files, say of the grid: positions, masks, cell sizes and depths."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from saltflow.conventions import axes, gridded, names, units
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.storage import blank_maps, tiles
from saltflow.sources.storage.open_files import OpenFiles
from saltflow.sources.storage.tiles import Tile

_SEA_MASKS = "tmask|maskc|hfacc|mask_rho|maskt|wet|tmaskutil|top_level"
_LAND_MASKS = "land_binary_mask|inactive_nodes_ccc"
CELL_MASKS = [_SEA_MASKS, _LAND_MASKS, "mask|sea_binary_mask"]  # the surest first
_DEPTHS = "ht|depth|deptho|depth_ocean|h|bathy_metry|bathymetry|sea_floor_depth\\w*|model_sea_floor_depth\\w*"
_DESCRIBED_DEPTHS = "(basin|ocean|bottom|water|sea.?floor) depth|bathymetry"
_CORIOLIS = "f|f0|ff|ff_t|ff_f|fcori|coriolis(_t)?|coriolis_parameter"


class MeshNeededError(InputError):
    """Raised where a mesh file would supply what is lacking."""


def _is_depth(name: str, variable: xr.Variable) -> bool:
    if sum(size > 1 for size in variable.shape) != 2 or (name == "h" and variable.ndim > 2):
        return False
    described = re.fullmatch(_DESCRIBED_DEPTHS, str(variable.attrs.get("long_name", "")).lower())
    in_lengths = units.in_si(str(variable.attrs.get("units", "")), "length")
    return names.goes_by(_DEPTHS, name, variable) or bool(in_lengths and (described or name == "D"))


def is_water(mask: xr.DataArray, values: Array) -> Array:
    """The name counts first: CROCO's mask_rho is 1 in the water, though its standard name says land."""
    if names.goes_by(_LAND_MASKS, mask.name, mask) and not re.search(
        f"^({_SEA_MASKS})$|mask_(u|v|rho)$", str(mask.name)
    ):
        return np.asarray((values == 0) | (np.isnan(values) & gridded.hides_zeros(mask)))
    return values > 0


class Mesh:
    def __init__(
        self, open_files: OpenFiles, flow_paths: Sequence[Path], mesh_paths: Sequence[Path], *, ignore_units: bool
    ):
        self._open_files, self._paths, self._ignore_units = open_files, [*flow_paths, *mesh_paths], ignore_units
        self._holders: dict[str, list[Path]] = {}
        for path in dict.fromkeys(self._paths):
            for name in open_files.dataset(path).variables:
                self._holders.setdefault(str(name), []).append(path)

    def variables(self, wanted: Callable[[str, xr.Variable], bool]) -> Iterator[xr.DataArray]:
        for name, paths in self._holders.items():
            if wanted(name, (dataset := self._open_files.dataset(paths[0])).variables[name]):
                yield dataset[name]

    def named(self, pattern: str) -> Iterator[xr.DataArray]:
        return self.variables(lambda name, variable: names.goes_by(pattern, name, variable))

    def array(self, name: object) -> Array:
        """`[level, y, x]` at its first time, joined from its tiles."""
        found: list[tiles.Tile] = []
        for path in self._holders[str(name)]:
            tile = self._open_files.tile(path, str(name))
            if found and (tile.x is None or tile.data.dims != found[0].data.dims):
                continue
            if not any(tiles.same_extent(tile.extent, other.extent) for other in found):
                found.append(tile)
        return tiles.join(found, [tile.values() for tile in found])

    def maps(self, pattern: str) -> Iterator[tuple[xr.DataArray, Array]]:
        """The variables of those names that cover x and y, each with its `array`."""
        for variable in self.named(pattern):
            if sum(size > 1 for size in variable.shape) >= 2 and variable.dtype.kind in "fiub":
                yield variable, self.array(variable.name)

    def covers(self, shape: tuple[int, ...]) -> bool:
        """Whether its masks and depths are of a grid with that many rows and columns of points, give or take one."""
        found = next(self.maps(f"{_SEA_MASKS}|{_DEPTHS}|d|dxt"), None)
        return found is not None and np.abs(np.subtract(found[1].shape[1:], shape)).max() <= 1

    def metres(self, variable: xr.DataArray) -> float:
        return 1.0 if self._ignore_units else tiles.metres_in(variable)

    def sea(self, shape: tuple[int, ...], *, must_fit: bool) -> Array | None:
        """`[level, y, x]`: which cells hold water. `shape` is that of the cells' centres."""
        for pattern in CELL_MASKS:
            for variable, values in self.maps(pattern):
                if values.shape[1:] == shape:
                    return is_water(variable, values)
                if must_fit and pattern == _SEA_MASKS:
                    raise InputError(
                        f"{variable.name} in {self._holders[str(variable.name)][0]} has {values.shape[2]} by "
                        f"{values.shape[1]} cells, but the flow has {shape[1]} by {shape[0]}; give this run's mesh, "
                        "and all of its tiles"
                    )
        return None

    def sea_floor(self) -> Array | None:
        """`[y, x]`: the depth in metres, which is 0 on land."""
        for variable in self.variables(_is_depth):
            values = self.array(variable.name)
            if (values > 0).any():
                return np.where(values > 0, values * self.metres(variable), 0).reshape(-1, values.shape[-1])
        return None

    def depths(self) -> Array | None:
        """The depth of each column of water, in no order."""
        return None if (floor := self.sea_floor()) is None else floor[floor > 0]

    def constant_coriolis(self) -> float | None:
        for variable in self.named(_CORIOLIS):
            if variable.size == 1 and variable.dtype.kind == "f" and 0 < abs(variable.values.item()) < 1e-2:
                return float(variable.values.item())
        return None

    def coriolis(self) -> Array | None:
        for variable, values in self.maps(_CORIOLIS):
            if len(values) == 1 and np.nanmax(np.abs(values)) < 1e-2 and variable.name != "F":
                return np.asarray(values[0])
        return None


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
    """Those in lengths come first. Where several lie on one grid, they pair off in their order."""
    maps, pairs = list(maps), []
    xs, ys = ([each for each in maps if axes.map_axis(each.name, each) == axis] for axis in "xy")
    for x in xs:
        if fitting := [k for k, y in enumerate(ys) if x.dims == y.dims and in_degrees(x) == in_degrees(y)]:
            pairs.append((x, ys.pop(fitting[0]) if len(fitting) > 1 else ys[fitting[0]]))
    return sorted(pairs, key=lambda pair: in_degrees(pair[0]))


def own_pairs(tile: Tile) -> list[tuple[xr.DataArray, xr.DataArray]]:
    plane = set(tile.data.dims[-2:])
    return _pairs(tile.dataset[name] for name, each in tile.dataset.variables.items() if set(each.dims) == plane)


def own_maps(tile: Tile) -> Array | None:
    """`[x or y, y, x]` of the tile's points, in the file's units."""
    for pair in own_pairs(tile):
        maps = (each.transpose(*tile.data.dims[-2:]).values.astype(float) for each in pair)
        return np.stack(blank_maps.mended(*maps, degrees=in_degrees(pair[0])))
    return None


def stated_positions(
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
    maps = [(pair, own_first, *(mesh.array(each.name)[0] for each in pair)) for pair in own_pairs(along_y[0])]
    for pair in _pairs(mesh.variables(lambda name, variable: axes.map_axis(name, variable) in ("x", "y"))):
        x_map, y_map = (mesh.array(each.name)[0] for each in pair)
        if x_map.shape == (len(rows), len(columns)):
            maps.append((pair, first, x_map, y_map))
    for pair, start, x_map, y_map in sorted(maps, key=lambda each: bool(blank_maps.blanks(*each[2:]).any())):
        yield Positions(*blank_maps.mended(x_map, y_map, degrees=in_degrees(pair[0])), pair, start)
