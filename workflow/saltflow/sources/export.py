"""Noise modes as velocities on a source's own points, so that they can drive the model that made it."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from saltflow.calibration.modes import Modes
from saltflow.model import elliptic, grid
from saltflow.model.grid import Array
from saltflow.model.physics import ETT
from saltflow.sources.flow import Flow
from saltflow.sources.layout import positions, turning
from saltflow.sources.layout.walls import more_points
from saltflow.sources.storage import tiles
from saltflow.sources.storage.tiles import Tile

_KEPT_ATTRIBUTES = ("units", "long_name", "axis", "c_grid_axis_shift")
_RECIPES = {
    "correlated": "Add sum(a_k * (u_k, v_k)) to the velocity that transports vorticity and tracers. The a_k are "
    "independent Ornstein-Uhlenbeck processes of unit variance, each with its correlation_time.",
    "white": "In each step dt, move the fluid by sqrt(step * dt) * sum(n_k * (u_k, v_k)), in Stratonovich's sense. "
    "The n_k are independent standard normals.",
}


def _on_source_corners(zeta: Array, shape: tuple[int, int]) -> Array:
    """The sum of a coarse field's sine series."""
    coarse = grid.rows_of(zeta), grid.cells_of(zeta)
    along_y, along_x = (
        np.sin(np.pi * np.outer(grid.axis(fine), np.arange(1, count))) * np.sqrt(2 / count)
        for fine, count in zip(shape, coarse, strict=True)
    )
    return grid.zero_on_walls(along_y @ elliptic.sine_coefficients(zeta) @ along_x.T)


def _velocities(flow: Flow, psi: Array) -> list[Array]:
    shape, (rows, columns) = flow.geometry, flow.wet_cells.shape
    dx, dy = shape.width / columns, shape.height / rows
    if flow.staggering.kind == "faces":
        return [-np.diff(psi, axis=0) / (dy * shape.u_faces), np.diff(psi, axis=1) / (dx * shape.v_faces)]
    u_faces, v_faces = shape.sides(flow.staggering.kind)
    if flow.staggering.kind == "centres":
        u, v = -np.diff(psi, axis=0) / dy, np.diff(psi, axis=1) / dx
        return [(u[:, 1:] + u[:, :-1]) / 2 / u_faces, (v[1:] + v[:-1]) / 2 / v_faces]
    return [-np.gradient(psi, dy, axis=0) / u_faces, np.gradient(psi, dx, axis=1) / v_faces]


def _in_the_files_grid(flow: Flow, role: str, values: Array) -> Array:
    """With zeros on the land around the basin, and without the walls that the files lack."""
    kind, (rows, columns) = flow.staggering.kind, flow.cells_in_file
    more_rows, more_columns = more_points(kind, role)
    whole = np.zeros((rows + more_rows, columns + more_columns), "f4")
    flow.wet_cells.crop(whole, kind, role)[...] = values
    (south, north), (west, east) = flow.staggering.padding_of(role)
    return whole[south : len(whole) - north, west : whole.shape[1] - east]


def _copied(original: xr.DataArray, dimensions: Sequence[Hashable], values: Array) -> xr.Variable:
    kept = {key: original.attrs[key] for key in _KEPT_ATTRIBUTES if key in original.attrs}
    return xr.Variable(dimensions, values, {"long_name": str(original.name)} | kept)


def _coordinates(some: Sequence[Tile], role: str, taken: dict[Hashable, xr.Variable]) -> None:
    plane = some[0].data.dims[-2:]
    for axis, dimension in zip("yx", plane, strict=True):
        if (own := getattr(some[0], axis)) is not None:
            values = np.unique(np.concatenate([getattr(each, axis).values for each in some]))
            if len(values) == len(tiles.joined_positions(some, axis)):
                taken[own.name] = _copied(own, [dimension], values)
    for pair in positions.own_pairs(some[0]) if len(some) == 1 else ():
        for each in pair:
            # NEMO gives the maps of u's points and of v's the same names.
            name = f"{each.name}_{role}" if each.name in taken else each.name
            taken[name] = _copied(each, plane, each.transpose(*plane).values)


def noise_modes(flow: Flow, modes: Modes, factor: float, noise: str) -> xr.Dataset:
    """`factor` is the ensemble's amplitude."""
    time_unit, count = flow.options.ett_seconds / ETT, len(modes.eigenvalues)
    speed, second = ("m s-1", "s") if flow.has_units else ("1", "1")
    scale = (
        factor
        / np.sqrt(modes.step)
        * flow.geometry.width**2
        / time_unit
        * (-1 if flow.options.flip_sign and "u" in flow.components else 1)
    )
    fields: dict[str, list[Array]] = {"u": [], "v": []}
    amplitudes, back = [], None if flow.domain.angle is None else -np.nan_to_num(flow.domain.angle)
    for zeta in modes.zeta:
        velocities = _velocities(flow, scale * _on_source_corners(zeta, flow.wet_cells.shape))
        amplitudes.append(np.sqrt(sum(np.square(each).sum() for each in velocities) / np.prod(flow.wet_cells.shape)))
        placed = [_in_the_files_grid(flow, role, values) for role, values in zip(fields, velocities, strict=True)]
        for role, values in zip(fields, turning.turned(placed, back), strict=True):
            fields[role].append(values.astype("f4"))
    variables: dict[str, xr.Variable] = {}
    coordinates: dict[Hashable, xr.Variable] = {}
    with flow.shelf:
        pieces = flow.pieces(flow.sampled[0])
        for role, axis in zip(fields, "xy", strict=True):
            some = [tile for tile, _ in pieces.get(role) or pieces["streamfunction"]]
            if role == "u" or flow.staggering.kind == "faces":
                _coordinates(some, role, coordinates)
            direction = f"along the grid's {axis}" if back is None else f"in the direction of the source's {role}"
            meaning = f"velocity of the mode {direction}, at one standard deviation"
            variables[role] = xr.Variable(
                ("mode", *some[0].data.dims[-2:]), np.stack(fields[role]), {"long_name": meaning, "units": speed}
            )
    for name, dimensions, numbers, meaning, unit in [
        ("amplitude", "mode", amplitudes, "root mean square speed of the mode, as u and v have it", speed),
        ("correlation_time", "mode", modes.correlation_times * time_unit, "e-folding time of the mode", second),
        ("step", (), modes.step * time_unit, "duration of the displacements that the modes were made from", second),
        ("amplitude_factor", (), factor, "the ensemble's factor on the noise, which u and v include", "1"),
    ]:
        variables[name] = xr.Variable(dimensions, np.asarray(numbers), {"long_name": meaning, "units": unit})
    coordinates["mode"] = xr.Variable(
        "mode", np.arange(1, count + 1, dtype="i4"), {"long_name": "mode number", "units": "1"}
    )
    return xr.Dataset(variables, coordinates, {"comment": _RECIPES[noise]})
