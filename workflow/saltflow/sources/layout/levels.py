"""The vertical: which level is the surface, how thick the levels are above the sea floor, and the mean over them."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from saltflow.conventions import axes, names, units
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.layout.mesh import Mesh
from saltflow.sources.layout.staggering import Staggering, on_faces
from saltflow.sources.storage.tiles import Tile

_PROFILES = "drf|dzt?|e3t_1d|e3t_0|δz_aac|cell_z_size|cell_thickness"
_LAYERS = "h|h[uv]|e3[uvt]|thkcell[ouv]|hz|cell_thickness|masscello|sea_water_mass_per_unit_area"
_SHARES = {"u": "hfacw", "v": "hfacs", "centres": "hfacc|cell_vertical_fraction"}
_THICKNESSES = {"u": "e3u(_0)?", "v": "e3v(_0)?", "centres": "e3t(_0)?|dzt?|thkcello|cell_thickness"}


def _coordinate(tile: Tile) -> xr.DataArray | None:
    return tile.dataset[tile.level] if tile.level in tile.dataset.variables else None


def top(tile: Tile) -> int:
    coordinate = _coordinate(tile)
    if coordinate is None or tile.levels == 1 or axes.is_index(coordinate):
        return tile.levels - 1 if str(tile.level).startswith("s_") else 0  # ROMS counts from the bottom
    values = coordinate.values
    if (values <= 0).all():  # whatever `positive` says: xmitgcm's is wrong
        return int(values.argmax())
    words = f"{tile.level} {coordinate.attrs.get('long_name')} {coordinate.attrs.get('standard_name')}".lower()
    if "depth" in words or "density" in words or "kg" in units.stated(coordinate):  # MOM6 calls density positive up
        return int(values.argmin())
    upward = re.fullmatch(r"z_aa[cf]|z[CF]|s_rho", str(tile.level))
    positive = str(coordinate.attrs.get("positive", "up" if upward else "down")).lower()
    return int(values.argmax() if positive == "up" else values.argmin())


def chosen(tile: Tile, level: int | str) -> int | None:
    """The index of the level to read, or None for all of them."""
    if isinstance(level, str):
        return None if level == "mean" and tile.levels > 1 else top(tile)
    if not -tile.levels <= level < tile.levels:
        raise InputError(f"source.level is {level}, but {tile} has {tile.levels} level(s), counted from 0")
    return level % tile.levels


def at_level(water: Array, tile: Tile, level: int | str) -> Array:
    """Of a mask `[level, y, x]`. One without that level tells where there is any water."""
    index = chosen(tile, level)
    return np.asarray(water[index] if index is not None and len(water) == tile.levels else water.any(axis=0))


def layer_variable(tile: Tile) -> str | None:
    """The thickness of each cell, if the file holds it beside the flow. One on the flow's own points is best."""
    found = [
        (set(variable.dims) != set(tile.data.dims), str(name))
        for name, variable in tile.dataset.variables.items()
        if names.goes_by(_LAYERS, name, variable)
        and tile.level in variable.dims
        and variable.ndim >= 3
        and (set(variable.dims) == set(tile.data.dims) or str(name)[-1] not in "uv")
    ]
    return min(found)[1] if found else None


def terrain_following(tile: Tile, mesh: Mesh, floor: Array | None = None) -> Array | None:
    """ROMS's levels, for a flat sea surface: at the mean depth, or `[level, y, x]` over a map of the `floor`."""
    known = {str(each.name): each.values for each in mesh.named("s_w|sc_w|cs_w|hc|vtransform") if each.ndim < 2}
    known = dict(tile.dataset.attrs) | known  # CROCO keeps them in attributes
    if (depths := mesh.depths()) is None or "Cs_w" not in known or np.size(known["Cs_w"]) != tile.levels + 1:
        return None
    depth, critical = depths.mean() if floor is None else floor, float(known.get("hc", 0))
    stretched = depth - critical if known.get("Vtransform", 2) == 1 else depth
    thickness = critical / tile.levels + np.multiply.outer(np.diff(known["Cs_w"]), stretched)
    return np.asarray(thickness * depth / thickness.sum(axis=0))


def _from_interfaces(tile: Tile, coordinate: xr.DataArray, mesh: Mesh) -> Array | None:
    if (bounds := coordinate.attrs.get("bounds")) in tile.dataset.variables:
        return np.asarray(np.ptp(tile.dataset[bounds].transpose(tile.level, ...).values, axis=1))
    centres = coordinate.values.astype(float)
    for other in mesh.variables(lambda name, variable: variable.shape == (len(centres) + 1,)):
        stated = other.values
        if stated.dtype.kind == "f" and ((stated[:-1] - centres) * (stated[1:] - centres) < 0).all():
            return np.abs(np.diff(stated))
    if len(centres) < 2:
        return None
    depths = centres if centres.min() < 0 < centres.max() else np.abs(centres)
    order, thickness = np.argsort(depths), np.empty(len(centres))
    thickness[order] = np.diff(_edges(depths[order]))
    return thickness


def _edges(depths: Array) -> Sequence[float]:
    """Of levels at those ascending depths. They start at the surface, unless there is room for a level above."""
    edges = [0.0]
    for depth in depths:  # each centre lies midway between its interfaces
        edges.append(2 * depth - edges[-1])
    if (np.diff(edges) > 0).all() and np.abs(np.diff(np.log(np.diff(edges)), 2)).max(initial=0) <= 1.5:
        return edges
    first = 1.5 * depths[0] - 0.5 * depths[1]
    from_the_surface = 0 <= depths[0] <= 1.01 * (depths[1] - depths[0])
    return [0.0 if from_the_surface else first, *(depths[1:] + depths[:-1]) / 2, 1.5 * depths[-1] - 0.5 * depths[-2]]


def _saved(tile: Tile, values: Array) -> Array:
    """Of values for each of the model's levels, those of the levels in the file: MITgcm may save only some."""
    if "diag_levels" in tile.dataset.variables and tile.dataset["diag_levels"].max() <= len(values):
        return np.asarray(values[tile.dataset["diag_levels"].values.astype(int) - 1])
    return values


def tops(tile: Tile, thickness: Array) -> Array | None:
    """How far below the surface each level begins, in metres; None unless the levels are at stated depths."""
    coordinate = _coordinate(tile)
    if coordinate is None or not (metres := units.in_si(units.stated(coordinate), "length")):
        return None
    depths = np.abs(coordinate.values) * metres
    order, found = np.argsort(depths), np.empty(len(depths))
    if order[0] != top(tile) or coordinate.values.min() < 0 < coordinate.values.max():
        return None
    first, middle = thickness[order[0]], depths[order[0]]
    found[order] = np.cumsum(thickness[order]) - thickness[order] + (middle - first / 2) * (middle > 1.4 * first)
    return found


def profile(tile: Tile, mesh: Mesh) -> Array | None:
    """The thickness of each level in metres, if the files tell. Without a level dimension, of the model's levels."""
    for variable in mesh.named(_PROFILES):
        values = np.nanmax(mesh.array(variable.name), axis=(1, 2)) if variable.ndim > 2 else variable.values
        values = _saved(tile, np.ravel(values).astype(float))
        if len(values) == tile.levels or tile.level is None:
            return np.asarray(values * mesh.metres(variable))
    if (found := terrain_following(tile, mesh)) is not None:
        return found
    coordinate = _coordinate(tile)
    if coordinate is not None and units.in_si(units.stated(coordinate), "length"):
        found = _from_interfaces(tile, coordinate, mesh)
        return None if found is None else found * mesh.metres(coordinate)
    return None


def shares(tile: Tile, mesh: Mesh) -> Array | None:
    """Thicknesses up to a factor, from a coordinate that runs from -1 at the bottom to 0."""
    coordinate = _coordinate(tile)
    if coordinate is not None and ((coordinate > -1) & (coordinate < 0)).all():
        return _from_interfaces(tile, coordinate, mesh)
    return None


def mean(values: Array, thickness: Array, wet: Array | None) -> Array:
    """Over the first axis. Zeros are water at rest; only `wet`, missing values or no thickness mark the sea floor."""
    missing = np.isnan(values)
    weights = np.where(~missing if wet is None else wet & ~missing, np.nan_to_num(thickness), 0)
    total = weights.sum(axis=0)
    result = (weights * np.nan_to_num(values)).sum(axis=0) / np.where(total > 0, total, 1)
    return np.where(missing.all(axis=0), np.nan, result)


def are_some_of_more(tile: Tile) -> bool:
    """Whether a file of ROMS holds only some of its levels."""
    interfaces = tile.levels + 1
    return tile.level == "s_rho" and tile.dataset.sizes.get("s_w", interfaces) != interfaces


def _stated_shares(points: str, tile: Tile, mesh: Mesh, thickness: Array, shape: tuple[int, ...]) -> Array | None:
    for variable, values in mesh.maps(f"{_SHARES[points]}|{_THICKNESSES[points]}"):
        on_a_face = any(names.goes_by(f"{_SHARES[r]}|{_THICKNESSES[r]}", variable.name, variable) for r in "uv")
        if (values := _saved(tile, values)).shape != (len(thickness), *shape) or on_a_face != (points in "uv"):
            continue
        if names.goes_by(_SHARES[points], variable.name, variable):
            return values
        return values * mesh.metres(variable) / thickness[:, None, None]
    return None


def _rounded(shares: Array) -> Array:
    """Whole cells stay whole, though thicknesses and depths were stored in single precision."""
    return np.where(np.abs(shares - 1) < 1e-4, 1.0, np.where(shares > 1e-4, shares, 0.0))


def relative_shares(shares: Array) -> Array:
    """For a mean, in which stretching a whole column changes nothing."""
    top = np.take_along_axis(shares, (shares > 0).argmax(axis=0)[None], axis=0)
    return _rounded(shares / np.where(top > 0, top, 1))


def wet_shares(
    role: str, tile: Tile, staggering: Staggering, mesh: Mesh, thickness: Array, cells: tuple[int, int]
) -> Array | None:
    """`[level, y, x]` lined up with the cells, if the files tell. On corners, each level has one mean share."""
    if staggering.kind == "faces":
        padding = np.sum(staggering.padding_of(role), axis=1)
        shape = tuple(np.add(cells, (role == "v", role == "u")) - padding)
        if (own := _stated_shares(role, tile, mesh, thickness, shape)) is not None:
            return _rounded(staggering.lined_up(role, own))
    if (shares := _stated_shares("centres", tile, mesh, thickness, cells)) is None:
        floor, depths = mesh.sea_floor(), tops(tile, thickness)
        if floor is None or depths is None or floor.shape != cells:
            return None
        shares = np.clip((floor - depths[:, None, None]) / thickness[:, None, None], 0, 1)
    shares = _rounded(shares)
    if staggering.kind == "faces":
        return np.asarray(np.minimum(*on_faces(shares, role)))
    if staggering.kind == "centres":
        return shares
    return np.asarray(shares[:, shares.any(axis=0)].mean(axis=1)[:, None, None])
