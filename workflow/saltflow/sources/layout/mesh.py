"""Masks, cell sizes and depths, from the flow's own files or from mesh files."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from saltflow.conventions import names, units
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.storage import tiles
from saltflow.sources.storage.open_files import OpenFiles

_MOM6_NEIGHBOURS = ("ocean_geometry*.nc", "*ocean_static*.nc")
_NEIGHBOURS = ("mesh_mask*.nc", "domain_cfg*.nc", "grid.t[0-9]*.nc", *_MOM6_NEIGHBOURS)
_SEA_MASKS = "tmask|maskc|hfacc|mask_rho|maskt|wet|tmaskutil|top_level"
_LAND_MASKS = "land_binary_mask|inactive_nodes_ccc"
_DEPTHS = "ht|depth|deptho|depth_ocean|h|bathy_metry|bathymetry|sea_floor_depth\\w*|model_sea_floor_depth\\w*"
_DESCRIBED_DEPTHS = "(basin|ocean|bottom|water|sea.?floor) depth|bathymetry"
_CORIOLIS = "f|f0|ff|ff_t|ff_f|fcori|coriolis(_t)?|coriolis_parameter"


class MeshNeededError(InputError):
    """Raised where a mesh file would supply what is lacking."""


def neighbours(path: Path) -> list[Path]:
    """The mesh files that a model leaves beside its output."""
    return next((found for pattern in _NEIGHBOURS if (found := sorted(path.parent.glob(pattern)))), [])


def is_mom6_geometry(path: Path) -> bool:
    return any(path.match(pattern) for pattern in _MOM6_NEIGHBOURS)


def _is_depth(name: str, variable: xr.Variable) -> bool:
    if sum(size > 1 for size in variable.shape) != 2 or (name == "h" and variable.ndim > 2):
        return False
    described = re.fullmatch(_DESCRIBED_DEPTHS, str(variable.attrs.get("long_name", "")).lower())
    in_lengths = units.in_si(str(variable.attrs.get("units", "")), "length")
    return names.goes_by(_DEPTHS, name, variable) or bool(in_lengths and (described or name == "D"))


class Mesh:
    def __init__(
        self, open_files: OpenFiles, flow_paths: Sequence[Path], mesh_paths: Sequence[Path], *, ignore_units: bool
    ):
        self._shelf, self._paths, self._ignore_units = open_files, [*flow_paths, *mesh_paths], ignore_units
        self._holders: dict[str, list[Path]] = {}
        for path in dict.fromkeys(self._paths):
            for name in open_files.dataset(path).variables:
                self._holders.setdefault(str(name), []).append(path)

    def variables(self, wanted: Callable[[str, xr.Variable], bool]) -> Iterator[xr.DataArray]:
        for name, paths in self._holders.items():
            if wanted(name, (dataset := self._shelf.dataset(paths[0])).variables[name]):
                yield dataset[name]

    def named(self, pattern: str) -> Iterator[xr.DataArray]:
        return self.variables(lambda name, variable: names.goes_by(pattern, name, variable))

    def array(self, name: object) -> Array:
        """`[level, y, x]` at its first time, joined from its tiles."""
        found: list[tiles.Tile] = []
        for path in self._holders[str(name)]:
            tile = self._shelf.tile(path, str(name))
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
        for pattern in (_SEA_MASKS, _LAND_MASKS, "mask|sea_binary_mask"):
            for variable, values in self.maps(pattern):
                if values.shape[1:] == shape:
                    return values == 0 if pattern == _LAND_MASKS else values > 0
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
