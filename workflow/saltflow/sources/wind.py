"""The forcing of vorticity by a wind stress on the source's depth of water."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.model import formula, grid
from saltflow.model.grid import Array
from saltflow.sources import series
from saltflow.sources.conventions import units, variables
from saltflow.sources.flow import Flow
from saltflow.sources.layout.mesh import Mesh
from saltflow.sources.layout.staggering import on_faces

_ROLES = {"x": "u", "y": "v"}


def _on_faces(flow: Flow, axis: str, spec: Mapping[str, Any]) -> Array:
    """A variable on the points of u or v, or on the cells' centres or corners, in Pa."""
    key, role, name = f"physics.wind_stress.{axis}", _ROLES[axis], spec["variable"]
    ignore = flow.options.ignore_units
    mesh = (
        Mesh(flow.shelf, [], [Path(spec["file"]).expanduser()], ignore_units=ignore)
        if spec["file"]
        else flow.open_mesh()
    )
    if (variable := next(mesh.variables(lambda found, each: found == name and each.ndim > 1), None)) is None:
        raise InputError(f"{key}: there is no map {name} in {spec['file'] or 'source.files or source.mesh'}")
    if flow.domain.angle is not None and (flow.domain.angle.size == 1 or variables.points_east_or_north(variable)):
        raise InputError(
            f"{key}: the flow's components are turned to lie along its grid, but {name} cannot be; give a formula"
        )
    stress = mesh.array(name)[:1] * units.factor(variable, "stress", ignore=ignore)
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
        raise InputError(
            f"{key}: {name} has {stress.shape[2]} by {stress.shape[1]} points, and is not on the flow's grid"
        )
    if np.isnan(stress[0, 1:-1, 1:-1]).any():
        raise InputError(f"{key}: {name} has missing values inside the basin; fill them")
    return np.asarray(stress[0])


def _curl(flow: Flow, axis: str, spec: str | Mapping[str, Any]) -> Array:
    """That component's part of the curl at the corners of the square cells, per cell width."""
    cells, rows = flow.wet_cells.shape[1], series.square_rows(flow)
    if isinstance(spec, str):
        halves = formula.evaluate(spec, 2 * cells, rows / cells)
        stress, aspect = halves[1::2, ::2] if axis == "x" else halves[::2, 1::2], 1.0
    else:
        with flow.shelf:
            stress, aspect = _on_faces(flow, axis, spec), flow.aspect
    inside = -np.diff(stress, axis=0)[:, 1:-1] / aspect if axis == "x" else np.diff(stress, axis=1)[1:-1]
    return series.on_square_cells(np.pad(np.nan_to_num(inside), 1, "reflect", reflect_type="odd"), rows)


def forcing(flow: Flow, stress: Mapping[str, Any]) -> tuple[Array, str]:
    """curl(stress) / (density x depth), per second squared; and a sentence that says so."""
    assert flow.depth
    curl = _curl(flow, "x", stress["x"]) + _curl(flow, "y", stress["y"])
    note = f"The wind stress is steady, and acts on {flow.depth:.5g} m of water of {flow.options.density:g} kg m-3"
    if any(not isinstance(each, str) for each in stress.values()):
        note += "; it is that of its file's first time"
    return curl * grid.cells_of(curl) / flow.geometry.width / (flow.options.density * flow.depth), f"{note}."
