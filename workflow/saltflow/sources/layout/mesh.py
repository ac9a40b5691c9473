"""What the flow's own files, or mesh files, say of the grid: masks, cell sizes, depths and the Coriolis parameter."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import xarray as xr

from saltflow.conventions import axes, gridded, names, units
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.layout.walls import Window
from saltflow.sources.storage.frames import OpenFiles
from saltflow.sources.storage.tiles import Tile, joined, metres_in, same_extent

_SEA_MASKS = "tmask|maskc|hfacc|mask_rho|maskt|wet|tmaskutil|top_level"
_LAND_MASKS = "land_binary_mask|inactive_nodes_ccc"
CELL_MASKS = [_SEA_MASKS, _LAND_MASKS, "mask|sea_binary_mask"]  # the surest first
_DEPTHS = "ht|depth|deptho|depth_ocean|h|bathy_metry|bathymetry|sea_floor_depth\\w*|model_sea_floor_depth\\w*"
_DESCRIBED_DEPTHS = "(basin|ocean|bottom|water|sea.?floor) depth|bathymetry"
_CELL_SIZES = (("e1t", "e2t"), ("pm", "pn"), ("dxf", "dyf"), ("dxt", "dyt"), ("e1v", "e2u"), ("dxg", "dyg"))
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
    is_of_the_sea = re.search(f"^({_SEA_MASKS})$|mask_(u|v|rho)$", str(mask.name))
    if names.goes_by(_LAND_MASKS, mask.name, mask) and not is_of_the_sea:
        return np.asarray((values == 0) | (np.isnan(values) & gridded.hides_zeros(mask)))
    return values > 0


class Mesh:
    """Use it inside `with mesh.open_files`. Of several `paths` that hold a variable, the first describes it."""

    def __init__(self, open_files: OpenFiles, paths: Sequence[Path]) -> None:
        self.open_files, self._holders = open_files, dict[str, list[Path]]()
        for path in dict.fromkeys(paths):
            for name in open_files.dataset(path).variables:
                self._holders.setdefault(str(name), []).append(path)

    def variables(self, wanted: Callable[[str, xr.Variable], bool]) -> Iterator[xr.DataArray]:
        for name, paths in self._holders.items():
            if wanted(name, (dataset := self.open_files.dataset(paths[0])).variables[name]):
                yield dataset[name]

    def named(self, pattern: str) -> Iterator[xr.DataArray]:
        return self.variables(lambda name, variable: names.goes_by(pattern, name, variable))

    def array(self, name: object) -> Array:
        """`[level, y, x]` at its first time, joined from its tiles."""
        found: list[Tile] = []
        for path in self._holders[str(name)]:
            tile = self.open_files.tile(path, str(name))
            if found and (tile.x is None or tile.data.dims != found[0].data.dims):
                continue
            if not any(same_extent(tile.extent, other.extent) for other in found):
                found.append(tile)
        return joined(found)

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
        return 1.0 if self.open_files.options.ignore_units else metres_in(variable)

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

    def cell_sizes(self, window: Window) -> list[Array] | None:
        """Their widths and their heights, in metres."""
        for pair in _CELL_SIZES:
            maps = [found for name in pair for found in islice(self.maps(name), 1)]
            sizes = [window.crop(values[0]) * self.metres(each) for each, values in maps]
            if len(sizes) == 2 and all(np.subtract(window.shape, size.shape).max() <= 1 for size in sizes):
                return [1 / size for size in sizes] if pair[0] == "pm" else sizes
        return None

    def angle(self) -> Array | None:
        """From east to the grid's x, in radians: a map, or one value."""
        for variable in self.variables(axes.is_angle):
            if variable.size == 1 or variable.ndim > 1:
                values = variable.values.reshape(1, 1) if variable.size == 1 else self.array(variable.name)[0]
                return axes.in_radians(variable, values)
        return None

    def coriolis(self) -> Array | None:
        """A map, or else one value."""
        for variable, values in self.maps(_CORIOLIS):
            if len(values) == 1 and np.nanmax(np.abs(values)) < 1e-2 and variable.name != "F":
                return np.asarray(values[0])
        for variable in self.named(_CORIOLIS):
            if variable.size == 1 and variable.dtype.kind == "f" and 0 < abs(variable.values.item()) < 1e-2:
                return np.array(variable.values.item())
        return None
