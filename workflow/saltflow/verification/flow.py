"""Summaries of the fine flow and of what coarse-graining does to it."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from saltflow.calibration.coarse import coarse_grain
from saltflow.files.product import coordinates, described
from saltflow.model import elliptic, grid
from saltflow.model.grid import Array


def grid_axes(field: Array) -> dict[str, Array]:
    return {"y": grid.axis(grid.cells_of(field), grid.rows_of(field)), "x": grid.axis(grid.cells_of(field))}


def summarise_run(times_ett: Array, energy: Array, forcing: Array, start: Array) -> xr.Dataset:
    """`start` is a corner field. Times may repeat where segments meet."""
    times, first = np.unique(times_ett, return_index=True)
    variables = {
        "energy": described("time_ett", energy[first], "kinetic energy"),
        "forcing": described(("y", "x"), forcing, "forcing of the vorticity"),
        "starting_vorticity": described(("y", "x"), grid.vertex_mean(start), "vorticity at the first time"),
    }
    return xr.Dataset(variables, coordinates(time_ett=times, **grid_axes(forcing)))


def fine_against_truth(
    times_ett: Sequence[float], states: Sequence[tuple[Array, Array]], cells: int, kind: str
) -> xr.Dataset:
    """Each state is a fine streamfunction with its corner vorticity."""
    truths = [coarse_grain(psi, cells, kind) for psi, _ in states]
    versions = {"fine": states, "truth": [(psi, grid.to_corners(elliptic.vorticity_of(psi))) for psi in truths]}
    variables = {}
    for version, pairs in versions.items():
        dimensions = ("time_ett", "y_fine", "x_fine") if version == "fine" else ("time_ett", "y", "x")
        fields = grid.vertex_variables(
            np.stack([psi for psi, _ in pairs]), np.stack([grid.vertex_mean(q) for _, q in pairs])
        )
        for name, values in fields.items():
            variables[f"{name}_{version}"] = described(dimensions, values.astype("f4"), f"{name}: {version}")
        for name, norms in zip(
            grid.NORMED_FIELDS, np.transpose([grid.field_norms(*pair) for pair in pairs]), strict=True
        ):
            variables[f"{name}_norm_{version}"] = described("time_ett", norms, f"L2 norm of {name}: {version}")
    axes = coordinates(time_ett=times_ett, **grid_axes(truths[0]))
    axes |= {
        f"{name}_fine": described(f"{name}_fine", values, f"{name} on the fine grid")
        for name, values in grid_axes(states[0][0]).items()
    }
    return xr.Dataset(variables, axes)
