"""The start file of a case of our own that has SI units, land, a channel or a random start."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.files import fine, netcdf, warnings
from saltflow.geometry import grid
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.geometry.layers import Layers
from saltflow.model import starting
from saltflow.sources import case_fields, land
from saltflow.sources.case_fields import field_on_grid


def _vorticity(settings: Mapping[str, Any], basin: Basin) -> Array:
    case, field = settings["case"], (settings["vorticity"], basin.cells, "physics.vorticity", basin.height)
    given = settings["time_unit"] * case_fields.in_si(*field, "frequency") if case["in_si"] else field_on_grid(*field)
    return given + (
        starting.disturbance(basin, **case["disturbance"]) if case["disturbance"] else np.zeros(basin.shape)
    )


def write(path: Path, settings: Mapping[str, Any], forcing: Array) -> list[str]:
    """Returns the file's notes. `forcing` is what the config gives besides the wind, in model units."""
    case, constants = settings["case"], dict[str, Any]()
    shape = settings["cells"], settings["height"], case["periodic"]
    wet, notes, doubts = land.wet_cells(case["land"], *shape) if case["land"] else (None, [], [])
    basin = Basin(*shape, wet, Layers(**case["layers"]) if case["layers"] else None)
    if "wind_stress" in settings:
        curl, push = case_fields.curl_and_push(settings["wind_stress"], *shape)
        forcing = forcing + case["per_pascal"] * curl
        if push and basin.is_channel:
            constants["stress"] = case["per_pascal"] * push
    if case["damping"]:
        constants["damping"] = case["damping"]
    vorticity = _vorticity(settings, basin)
    if basin.periodic:
        forcing[..., -1], vorticity[..., -1] = forcing[..., 0], vorticity[..., 0]
    with netcdf.create(path, fine.KIND, settings, basin) as dataset:
        netcdf.add(dataset, "forcing", ("y", "x"), "forcing of the top layer's vorticity", forcing)
        fine.add_state(dataset, grid.to_corners(vorticity))
        for name, value in constants.items():
            netcdf.add(dataset, name, ("layer",) * np.ndim(value), f"{name}, in the model's units", value)
        dataset.setncatts(warnings.attributes(doubts, notes))
    return [*notes, *doubts]
