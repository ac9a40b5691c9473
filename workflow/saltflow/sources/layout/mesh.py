"""Masks, cell sizes and depths, from the flow's own files or from mesh files."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources.conventions import units, variables
from saltflow.sources.storage import tiles
from saltflow.sources.storage.shelf import Shelf

_NEIGHBOURS = ("mesh_mask*.nc", "domain_cfg*.nc", "grid.t[0-9]*.nc")
_SEA_MASKS = "tmask|maskc|hfacc|mask_rho|maskt|wet|tmaskutil|top_level"
_LAND_MASKS = "land_binary_mask|inactive_nodes_ccc"
_DEPTHS = "ht|depth|deptho|depth_ocean|h|bathy_metry|bathymetry|sea_floor_depth\\w*|model_sea_floor_depth\\w*"
_CORIOLIS = "f|ff|ff_t|ff_f|fcori|coriolis(_t)?|coriolis_parameter"


class MeshNeededError(InputError):
    """Raised where a mesh file would supply what is lacking."""


def neighbours(path: Path) -> list[Path]:
    """The mesh files that a model leaves beside its output."""
    return next((found for pattern in _NEIGHBOURS if (found := sorted(path.parent.glob(pattern)))), [])


class Mesh:
    def __init__(self, shelf: Shelf, flow_paths: Sequence[Path], mesh_paths: Sequence[Path], *, ignore_units: bool):
        self._shelf, self._paths, self._ignore_units = shelf, [*flow_paths, *mesh_paths], ignore_units
        self._holders: dict[str, list[Path]] = {}
        for path in dict.fromkeys(self._paths):
            for name in shelf.dataset(path).variables:
                self._holders.setdefault(str(name), []).append(path)

    def variables(self, wanted: Callable[[str, xr.Variable], bool]) -> Iterator[xr.DataArray]:
        for name, paths in self._holders.items():
            if wanted(name, (dataset := self._shelf.dataset(paths[0])).variables[name]):
                yield dataset[name]

    def named(self, pattern: str) -> Iterator[xr.DataArray]:
        return self.variables(lambda name, variable: variables.goes_by(pattern, name, variable))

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

    def metres(self, variable: xr.DataArray) -> float:
        return 1.0 if self._ignore_units else units.in_si(units.stated(variable), "length") or 1.0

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

    def depths(self) -> Array | None:
        """The depth of each column of water, in no order."""
        for variable in self.named(_DEPTHS):
            if sum(size > 1 for size in variable.shape) == 2 and (variable.ndim == 2 or variable.name != "h"):
                values = self.array(variable.name)
                if (values > 0).any():
                    return np.asarray(values[values > 0] * self.metres(variable))
        return None

    def coriolis(self) -> Array | None:
        for variable, values in self.maps(_CORIOLIS):
            if len(values) == 1 and np.nanmax(np.abs(values)) < 1e-2 and variable.name != "F":
                return np.asarray(values[0])
        return None
