"""The share of each cell's height that lies above the sea floor."""

import numpy as np

from saltflow.model.grid import Array
from saltflow.sources.conventions import variables
from saltflow.sources.layout import levels
from saltflow.sources.layout.mesh import Mesh
from saltflow.sources.layout.staggering import Staggering, on_faces
from saltflow.sources.storage.tiles import Tile

_SHARES = {"u": "hfacw", "v": "hfacs", "centres": "hfacc|cell_vertical_fraction"}
_THICKNESSES = {"u": "e3u(_0)?", "v": "e3v(_0)?", "centres": "e3t(_0)?|dzt?|thkcello|cell_thickness"}


def _stated(points: str, tile: Tile, mesh: Mesh, thickness: Array, shape: tuple[int, ...]) -> Array | None:
    for variable, values in mesh.maps(f"{_SHARES[points]}|{_THICKNESSES[points]}"):
        on_a_face = any(variables.goes_by(f"{_SHARES[r]}|{_THICKNESSES[r]}", variable.name, variable) for r in "uv")
        if (values := levels.saved(tile, values)).shape != (len(thickness), *shape) or on_a_face != (points in "uv"):
            continue
        if variables.goes_by(_SHARES[points], variable.name, variable):
            return values
        return values * mesh.metres(variable) / thickness[:, None, None]
    return None


def _from_the_sea_floor(tile: Tile, mesh: Mesh, thickness: Array, cells: tuple[int, ...]) -> Array | None:
    floor, tops = mesh.sea_floor(), levels.tops(tile, thickness)
    if floor is None or tops is None or floor.shape != cells:
        return None
    return np.asarray(np.clip((floor - tops[:, None, None]) / thickness[:, None, None], 0, 1))


def _rounded(shares: Array) -> Array:
    """Whole cells stay whole, though thicknesses and depths were stored in single precision."""
    return np.where(np.abs(shares - 1) < 1e-4, 1.0, np.where(shares > 1e-4, shares, 0.0))


def relative(shares: Array) -> Array:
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
        if (own := _stated(role, tile, mesh, thickness, shape)) is not None:
            return _rounded(staggering.lined_up(role, own))
    shares = _stated("centres", tile, mesh, thickness, cells)
    if shares is None and (shares := _from_the_sea_floor(tile, mesh, thickness, cells)) is None:
        return None
    shares = _rounded(shares)
    if staggering.kind == "faces":
        return np.asarray(np.minimum(*on_faces(shares, role)))
    if staggering.kind == "centres":
        return shares
    return np.asarray(shares[:, shares.any(axis=0)].mean(axis=1)[:, None, None])
