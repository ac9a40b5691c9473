"""Turns velocity components to lie along the grid."""

from collections.abc import Sequence

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources.conventions import angles, projection, units, variables
from saltflow.sources.layout.mesh import Mesh
from saltflow.sources.layout.positions import Positions
from saltflow.sources.storage import longitudes
from saltflow.sources.storage.tiles import Tile

_UNTURNED = 1e-3  # radians


def stated_angle(mesh: Mesh) -> Array | None:
    """From east to the grid's x, in radians: a map, or one value."""
    for variable in mesh.variables(angles.is_angle):
        if variable.size == 1 or variable.ndim > 1:
            values = variable.values.reshape(1, 1) if variable.size == 1 else mesh.array(variable.name)[0]
            return angles.in_radians(variable, values)
    return None


def _heading(east: Array, north: Array) -> Array:
    """At each point, from the steps to its neighbours along x, of which one may be missing."""
    steps = np.pad(np.nan_to_num(east + 1j * north), ((0, 0), (1, 1)))
    return np.angle(steps[:, 1:] + steps[:, :-1])


def _heading_of_the_rows(candidates: Sequence[Positions], tile: Tile, stated: Array | None) -> Array | None:
    """From east to the direction in which the columns are counted, once they are loaded."""
    plane = None
    for found in candidates:
        x, y = np.broadcast_arrays(found.x, found.y)
        if mapping := projection.declared(tile.dataset, tile.data, found.variables[0]):
            x_unit, y_unit = (units.in_si(units.stated(each), "length") or 1.0 for each in found.variables)
            x, y = mapping.degrees(x * x_unit, y * y_unit)
        if mapping or (all(found.in_degrees) and not projection.is_rotated(found.variables[0])):
            east = longitudes.difference(x[:, 1:], x[:, :-1]) * np.cos(np.radians(y[:, 1:] + y[:, :-1]) / 2)
            return _heading(east, np.diff(y))
        plane = _heading(np.diff(x), np.diff(y)) if plane is None else plane
    if plane is None or stated is None:
        return stated if plane is None else plane
    # Lengths that only count along the grid say nothing of where it points.
    telling = tile.backwards or np.abs(np.median(plane)) > _UNTURNED
    opposed = (np.exp(1j * plane).mean() * np.nanmean(np.exp(-1j * stated))).real < 0
    return stated + np.pi * (telling and opposed)


def angle_to_turn(
    kind: str, candidates: Sequence[Positions], tile: Tile, mesh: Mesh, shape: tuple[int, ...]
) -> Array | None:
    """From the direction of the file's u to that of the rows; None if they agree. `shape` is that of u."""
    stated, by_compass = stated_angle(mesh), kind != "faces" and variables.points_east_or_north(tile.data)
    if (stated is None and not by_compass) or (heading := _heading_of_the_rows(candidates, tile, stated)) is None:
        return None
    if not by_compass:
        assert stated is not None
        opposed = (np.nanmean(np.exp(1j * heading)) * np.nanmean(np.exp(-1j * stated))).real < -0.9 * np.abs(
            np.nanmean(np.exp(1j * stated))
        ) ** 2
        return np.array([[np.pi]]) if opposed else None
    if np.nanmax(np.abs(np.exp(1j * heading) - 1)) < _UNTURNED:
        return None
    if heading.shape not in (shape, (1, 1)):
        raise InputError(
            f"{tile.data.name} in {tile.path} points east on a turned grid, but the grid's angle is not given at its "
            "points; set source.u and source.v to components along the grid"
        )
    return heading


def turned(fields: Sequence[Array], angle: Array | None) -> list[Array]:
    """The components in axes that are turned anticlockwise by `angle`. Half a circle also serves on a C-grid."""
    if angle is None:
        return list(fields)
    if angle.size == 1 and abs(angle.item()) == np.pi:
        return [-each for each in fields]
    (u, v), cos, sin = fields, np.cos(angle), np.sin(angle)
    return [cos * u + sin * v, cos * v - sin * u]
