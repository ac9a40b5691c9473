"""A forcing or a starting vorticity, from a formula or from a NetCDF file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.model import formula, grid
from saltflow.model.grid import Array


def _read(spec: Mapping[str, Any], key: str, height: float) -> Array:
    from saltflow.sources.conventions import axes  # imports xarray, which a formula does without

    path = Path(spec["file"])
    with axes.open_file(path) as dataset:
        fields = [str(name) for name, variable in dataset.data_vars.items() if variable.ndim >= 2]
        if not spec["variable"] and len(fields) != 1:
            raise InputError(
                f"set {key}.variable to the field to take from {path}: it holds {', '.join(fields) or 'none'}"
            )
        field = axes.named_variable(dataset, spec["variable"] or fields[0], path, f"{key}.variable")
        x, y = (axes.find_axis(dataset, field, axis, spec[axis], path, key) for axis in "xy")
        return axes.complete_values(axes.on_square(field, x, y, path, shape=height)[0], str(path))


def field_on_grid(spec: str | Mapping[str, Any], cells: int, key: str, height: float = 1.0) -> Array:
    """Vertex values. A file's outermost points are taken as the walls, and its values interpolated bilinearly."""
    if isinstance(spec, str):
        return formula.evaluate(spec, cells, height)
    values = _read(spec, key, height)
    for count in (cells, grid.rows_for(cells, height)):
        given = grid.axis(grid.cells_of(values))
        values = np.stack([np.interp(grid.axis(count), given, row) for row in values], axis=1)
    return values
