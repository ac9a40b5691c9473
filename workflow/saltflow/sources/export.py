"""Noise modes as velocities on a source's own points, so that they can drive the model that made it."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from saltflow.calibration.modes import Modes
from saltflow.geometry import grid, series
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.sources.layout import lattice
from saltflow.sources.layout.geometry import midway
from saltflow.sources.layout.staggering import Staggering
from saltflow.sources.layout.walls import Window, more_points
from saltflow.sources.regions import nearest
from saltflow.sources.regions.outline import Outline
from saltflow.sources.series import Points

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
    return grid.zero_on_walls(along_y @ series.sine_coefficients(zeta) @ along_x.T)


def _in_a_rectangle(points: Points, scale: float, zeta: Array) -> list[Array]:
    facts, u_faces, v_faces = points.facts, points.arrays["u_faces"], points.arrays["v_faces"]
    rows, columns = (last - first for first, last in facts["window"])
    dx, dy = facts["width"] / columns, facts["height"] / rows
    psi = scale * _on_source_corners(zeta - zeta[0, 0], (rows, columns))
    if facts["kind"] == "faces":
        return [-np.diff(psi, axis=0) / (dy * u_faces), np.diff(psi, axis=1) / (dx * v_faces)]
    if facts["kind"] == "centres":
        u, v = -np.diff(psi, axis=0) / dy, np.diff(psi, axis=1) / dx
        return [midway(u, 1) / u_faces, midway(v, 0) / v_faces]
    return [-np.gradient(psi, dy, axis=0) / u_faces, np.gradient(psi, dx, axis=1) / v_faces]


def _in_a_region(points: Points, outline: Outline, scale: float, coarse: Basin) -> Callable[[Array], list[Array]]:
    """The modes are made constant along the source's own coasts, which the coarse ones only resemble."""
    own, lengths = outline.basin, (points.arrays["u_lengths"], points.arrays["v_lengths"])
    transfer = nearest.Transfer(coarse, own, points.arrays["places"] * [[[coarse.rows]], [[coarse.cells]]])

    def velocities(zeta: Array) -> list[Array]:
        u, v = (flux / length for flux, length in zip(nearest.fluxes_of(scale * transfer(zeta)), lengths, strict=True))
        if outline.kind == "faces":
            return [u, v]
        if outline.kind == "centres":
            return [midway(u, 1), midway(v, 0)]
        u, v = (np.where(wet, each, np.nan) for each, wet in zip((u, v), nearest.water_beside(own), strict=True))
        return [np.nan_to_num(nearest.between(u, 0)), np.nan_to_num(nearest.between(v, 1, periodic=own.periodic))]

    return velocities


def _in_the_files_grid(points: Points, window: Window, role: str, values: Array) -> Array:
    """With zeros outside the basin, a channel's halo filled, and without the walls that the files lack."""
    kind, (rows, columns) = points.facts["kind"], points.facts["cells_in_file"]
    more_rows, more_columns = more_points(kind, role)
    whole, lines = np.zeros((rows + more_rows, columns + more_columns), "f4"), np.arange(columns + more_columns)
    lines = (lines - window.columns.start) % window.period if window.period else lines - window.columns.start
    held = (lines >= 0) & (lines < values.shape[1])
    whole[window.rows.start : window.rows.stop + more_rows, held] = values[:, lines[held]]
    (south, north), (west, east) = Staggering(kind, points.facts["padding"]).padding_of(role)
    return whole[south : len(whole) - north, west : whole.shape[1] - east]


def noise_modes(points: Points, modes: Modes, factor: float, noise: str, coarse: Basin | None = None) -> xr.Dataset:
    """`factor` is the ensemble's amplitude, and `coarse` the basin of the modes, unless that is a plain box."""
    facts, coarse, count = points.facts, Basin.of(modes.zeta, coarse), len(modes.eigenvalues)
    time_unit, (speed, second) = facts["time_unit"], ("m s-1", "s") if facts["has_units"] else ("1", "1")
    scale = factor / np.sqrt(modes.step) * facts["width"] ** 2 / time_unit * facts["sign"]
    if facts["outline"]:
        outline = Outline(**facts["outline"])
        window, cells = outline.window, outline.basin.wet_cells.sum()
        velocities_of = _in_a_region(points, outline, scale, coarse)
    else:
        window = Window(slice(*facts["window"][0]), slice(*facts["window"][1]))
        velocities_of, cells = partial(_in_a_rectangle, points, scale), np.prod(window.shape)
    back = -np.nan_to_num(points.arrays["angle"]) if "angle" in points.arrays else None
    fields: dict[str, list[Array]] = {"u": [], "v": []}
    squares = []
    for zeta in modes.zeta.reshape(-1, *coarse.shape[-2:]):
        velocities = velocities_of(zeta)
        squares.append(sum(np.square(each).sum() for each in velocities) / cells)
        placed = [_in_the_files_grid(points, window, role, each) for role, each in zip(fields, velocities, strict=True)]
        for role, values in zip(fields, lattice.turned(placed, back), strict=True):
            fields[role].append(values.astype("f4"))
    amplitudes = np.sqrt(np.reshape(squares, (count, -1)) @ coarse.stack.shares)
    variables, coordinates = {}, dict(points.coordinates)
    leading = {"mode": count} | ({"layer": coarse.layer_count} if "layer" in coordinates else {})
    for role, axis in zip(fields, "xy", strict=True):
        direction = f"along the grid's {axis}" if back is None else f"in the direction of the source's {role}"
        meaning = f"velocity of the mode {direction}, at one standard deviation"
        values = np.reshape(fields[role], (*leading.values(), *fields[role][0].shape))
        variables[role] = xr.Variable(
            (*leading, *facts["dimensions"][role]), values, {"long_name": meaning, "units": speed}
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
