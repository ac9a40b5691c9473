"""The forcing of vorticity by a wind stress on the source's depth of water."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from saltflow.conventions import names, units
from saltflow.errors import InputError
from saltflow.geometry import formula, grid
from saltflow.geometry.grid import Array
from saltflow.sources.layout.mesh import Mesh
from saltflow.sources.layout.staggering import on_faces
from saltflow.sources.layout.walls import more_points
from saltflow.sources.reader import Reader
from saltflow.sources.regions import nearest, rectangle
from saltflow.sources.regions.chart import Chart
from saltflow.system.paths import matching_files

_ROLES = {"x": "u", "y": "v"}
# CF's standard names; then the names in Veros, NEMO, MITgcm, MOM6 and ROMS.
_NAMES = (
    "surface_downward_({x}|{east}ward)_stress"
    "|surface_tau{x}|{u}tau|so{zo}tau{x}|tau{u}o?|ocetau{x}|f{u}|tau_?{x}|s{u}str"
)


def _read(flow: Reader, axis: str, spec: Mapping[str, Any]) -> tuple[xr.DataArray, Array]:
    """The variable, and its values in Pa, `[1, y, x]`."""
    key, name = f"physics.wind_stress.{axis}", spec["variable"]
    ignore = flow.options.ignore_units
    mesh = (
        Mesh(flow.open_files, [], matching_files(np.atleast_1d(spec["file"]).tolist()), ignore_units=ignore)
        if spec["file"]
        else flow.open_mesh()
    )
    if (variable := next(mesh.variables(lambda found, each: found == name and each.ndim > 1), None)) is None:
        raise InputError(f"{key}: there is no map {name} in {spec['file'] or 'source.files or source.mesh'}")
    return variable, mesh.array(name)[:1] * units.factor(variable, "stress", ignore=ignore)


def _off_the_grid(axis: str, name: object, stress: Array) -> InputError:
    return InputError(
        f"physics.wind_stress.{axis}: {name} has {stress.shape[-1]} by {stress.shape[-2]} points, and is not on the "
        "flow's grid. On another grid it must change in time, and have coordinates like the source's: degrees or metres"
    )


def _on_faces(flow: Reader, axis: str, spec: Mapping[str, Any]) -> Array:
    """A variable on the points of u or v, or on the cells' centres or corners, in Pa."""
    key, role, name = f"physics.wind_stress.{axis}", _ROLES[axis], spec["variable"]
    variable, stress = _read(flow, axis, spec)
    if flow.lattice.angle is not None and (flow.lattice.angle.size == 1 or names.points_east_or_north(variable)):
        raise InputError(
            f"{key}: the flow's components are turned to lie along its grid, but {name} cannot be; give a formula"
        )
    (rows, columns), kind = flow.cells_in_file, flow.staggering.kind
    lined_up = flow.staggering.lined_up(role, stress)
    own = (rows + (role == "v"), columns + (role == "u")) if kind == "faces" else (rows + 1, columns + 1)
    along = 2 if role == "u" else 1
    if lined_up.shape[1:] == own or stress.shape[1:] == (rows + 1, columns + 1):
        stress, kind = (lined_up, kind) if lined_up.shape[1:] == own else (stress, "corners")
        stress = flow.wet_cells.crop(stress, kind, role)
        if kind != "faces":
            stress = (np.delete(stress, 0, 3 - along) + np.delete(stress, -1, 3 - along)) / 2
    elif stress.shape[1:] == (rows, columns):
        stress = np.add(*on_faces(flow.wet_cells.crop(stress, "faces", "centres"), role)) / 2
    else:
        raise _off_the_grid(axis, name, stress)
    if np.isnan(stress[0, 1:-1, 1:-1]).any():
        raise InputError(f"{key}: {name} has missing values inside the basin; fill them")
    return np.asarray(stress[0])


def _curl(flow: Reader, axis: str, spec: str | Mapping[str, Any]) -> Array:
    """That component's part of the curl at the corners of the square cells, per cell width."""
    cells, rows = flow.wet_cells.shape[1], flow.model_basin.rows
    if isinstance(spec, str):
        halves = formula.evaluate(spec, 2 * cells, rows / cells)
        stress, aspect = halves[1::2, ::2] if axis == "x" else halves[::2, 1::2], 1.0
    else:
        with flow.open_files:
            stress, aspect = _on_faces(flow, axis, spec), flow.geometry.aspect(*flow.wet_cells.shape)
    inside = -np.diff(stress, axis=0)[:, 1:-1] / aspect if axis == "x" else np.diff(stress, axis=1)[1:-1]
    return rectangle.on_square_cells(np.pad(np.nan_to_num(inside), 1, "reflect", reflect_type="odd"), rows)


def in_the_window(flow: Reader, axis: str, variable: xr.DataArray, values: Array) -> tuple[Array, Array, Array, bool]:
    """Of `values` on the flow's grid: those in the files' window, and which of them are in the water.

    Then the first point's place there, in cells; and whether the variable follows the compass.
    """
    role, own = _ROLES[axis], flow.outline.basin
    (rows, columns), kind = flow.cells_in_file, flow.staggering.kind
    lined_up, more = flow.staggering.lined_up(role, values), more_points(kind, role)
    if lined_up.shape != (rows + more[0], columns + more[1]):
        kinds = {(rows, columns): "centres", (rows + 1, columns + 1): "corners"}
        if values.shape not in kinds:
            raise _off_the_grid(axis, variable.name, values)
        lined_up, kind = values, kinds[values.shape[0], values.shape[1]]
    wet = own.wet_cells if kind == "centres" else own.coast < 0
    if kind == "faces":
        wet = nearest.water_beside(own)[role == "v"] == 2
    by_compass = names.points_east_or_north(variable) and kind != "faces"
    return flow.wet_cells.crop(lined_up, kind, role), wet, 0.5 * ~np.array(more_points(kind, role)), by_compass


def _over_land_too(flow: Reader, axis: str, spec: Mapping[str, Any]) -> tuple[Array, Array, bool]:
    """A variable in the files' window; its first point's place there; and whether it follows the compass.

    A model has no stress on land, but an island's circulation needs its curl there, so it is carried smoothly across.
    """
    variable, stress = _read(flow, axis, spec)
    values, wet, first, by_compass = in_the_window(flow, axis, variable, stress[0])
    if np.isnan(values[wet]).mean() > 0.05:
        raise InputError(f"physics.wind_stress.{axis}: {variable.name} has missing values inside the basin; fill them")
    values = np.where(wet, values, np.nan)
    values = nearest.continued(values)
    values = nearest.filled(values, np.isnan(values)) if np.isnan(values).any() else values
    values = values[:, :-1] if flow.outline.basin.periodic and not first[1] else values
    return values, first, by_compass


def _on_the_chart(flow: Reader, stress: Mapping[str, Any]) -> Array:
    """x + iy components along the chart, at the vertices of cells half as wide as the model's."""
    basin, shape, chart = flow.model_basin, flow.geometry, flow.chart
    assert isinstance(chart, Chart)
    y, x = np.linspace(0, shape.height, 2 * basin.rows + 1), np.linspace(0, shape.width, 2 * basin.cells + 1)
    total, places = np.zeros((len(y), len(x)), complex), None
    for axis, unit in (("x", 1), ("y", 1j)):
        if isinstance(spec := stress[axis], str):
            total += unit * formula.evaluate(spec, 2 * basin.cells, basin.height)
            continue
        places = chart.places(np.add.outer(1j * (shape.south + y), shape.west + x)) if places is None else places
        with flow.open_files:
            values, first, by_compass = _over_land_too(flow, axis, spec)
        direction = chart.east if by_compass else np.gradient(chart.points, axis=1)
        if not by_compass and (angle := flow.lattice.angle) is not None and angle.size == 1:
            direction = direction * np.exp(-1j * angle.item())
        direction = nearest.interpolated(direction / np.abs(direction), places, periodic=False)
        total += unit * direction * nearest.interpolated(values, places - first[:, None, None], periodic=basin.periodic)
    return total


def curl_and_push(both: Array, periodic: bool) -> tuple[Array, float]:
    """Of x + iy components on cells half as wide: the curl per cell width, and the walls' mean eastward stress."""
    along_x = np.pad(both.real[1::2, ::2], [(1, 1), (0, 0)], "reflect", reflect_type="odd")
    sides, along_y = [(0, 0), (1, 1)], both.imag[::2, 1::2]
    along_y = np.pad(along_y, sides, "wrap") if periodic else np.pad(along_y, sides, "reflect", reflect_type="odd")
    curl = np.diff(along_y, axis=1) - np.diff(along_x, axis=0)
    if periodic:
        curl[:, -1] = curl[:, 0]
    return curl, float(both.real[[0, -1], 1::2].mean())


def on_the_water(flow: Reader, curl: Array, push: float) -> tuple[Array, float]:
    """What `curl_and_push` gives, over the mass of the water: in s-2, and in m s-2."""
    assert flow.wind_depth
    mass = flow.options.density * flow.wind_depth
    return curl * grid.cells_of(curl) / flow.geometry.width / mass, push / mass if flow.model_basin.is_channel else 0.0


def forcing(flow: Reader, stress: Mapping[str, Any]) -> tuple[Array, float, str]:
    """curl(stress) / (density x depth) in s-2; the acceleration along a channel in m s-2; and a sentence on them."""
    if flow.is_rectangle:
        curl, push = _curl(flow, "x", stress["x"]) + _curl(flow, "y", stress["y"]), 0.0
    else:
        curl, push = curl_and_push(_on_the_chart(flow, stress), flow.model_basin.periodic)
    note = (
        f"The wind stress is steady, and acts on {flow.wind_depth:.5g} m of water of {flow.options.density:g} kg m-3."
    )
    return *on_the_water(flow, curl, push), note


def _names_stress(axis: str, name: str, variable: xr.Variable) -> bool:
    stated = units.in_si(str(variable.attrs.get("units", "Pa")), "stress")
    return bool(
        stated and variable.ndim > 1 and names.goes_by(names.of_component(_NAMES, _ROLES[axis]), name, variable)
    )


def found_in(flow: Reader) -> dict[str, dict[str, str]] | None:
    """The config's `physics.wind_stress` for a stress that the source's own files hold. None if they hold none."""
    with flow.open_files:
        mesh = flow.open_mesh()
        found = {axis: next(mesh.variables(partial(_names_stress, axis)), None) for axis in _ROLES}
    return {axis: {"variable": str(each.name)} for axis, each in found.items() if each is not None} or None
