"""Summaries of the fine flow and of what coarse-graining does to it."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from saltflow.calibration.coarse import coarse_grain
from saltflow.files.netcdf import describing, vorticity_name
from saltflow.files.product import coordinates, described
from saltflow.model.basin import Basin
from saltflow.model.grid import NORMED_FIELDS, Array, to_corners

_LEAST_EXPLAINED = 0.5
_MOST_DIVERGENCE = 0.2


def source_warnings(explained: float, dropped_divergence: float) -> list[str]:
    """Of a source that saltflow's equations do not describe."""
    found = []
    if explained < _LEAST_EXPLAINED:
        found.append(
            f"The fitted physics explains only {max(explained, 0):.0%} of the source's change between frames, so "
            "forecasts may be poor. The flow has physics that saltflow lacks, or its frames are too far apart."
        )
    if dropped_divergence > _MOST_DIVERGENCE:
        found.append(
            f"Up to {dropped_divergence:.0%} of the source's rms velocity is divergent or crosses a coast, and is "
            "left out of every product and uncertainty. If the source has levels, their mean usually loses less."
        )
    return found


def energy_name(basin: Basin) -> str:
    return "kinetic and potential energy" if basin.layers else "kinetic energy"


def summarise_run(
    times_ett: Array, energy: Array, forcing: Array, start: Array, basin: Basin | None = None
) -> xr.Dataset:
    """`start` is a corner field. Times may repeat where segments meet."""
    basin = basin or Basin.of(forcing)
    times, first = np.unique(times_ett, return_index=True)
    variables = {
        "energy": described("time_ett", energy[first], energy_name(basin)),
        "forcing": described(tuple(basin.axes)[-forcing.ndim :], forcing, "forcing of the vorticity"),
        "starting_vorticity": described(
            tuple(basin.axes), basin.vertex_mean(start), f"{vorticity_name(basin)} at the first time"
        ),
    }
    return xr.Dataset(variables, coordinates(time_ett=times, **basin.axes), describing(basin))


def fine_against_truth(
    times_ett: Sequence[float], states: Sequence[tuple[Array, Array]], cells: int, kind: str, basin: Basin | None = None
) -> xr.Dataset:
    """Each state is a fine streamfunction with its corner vorticity."""
    fine = Basin.of(states[0][0], basin)
    coarse, truths = fine.coarser(cells), [coarse_grain(psi, cells, kind, basin=fine) for psi, _ in states]
    coarse_states = [(psi, to_corners(coarse.vorticity_of(psi))) for psi in truths]
    variables = {}
    for version, suffix, on, pairs in (("fine", "_fine", fine, states), ("truth", "", coarse, coarse_states)):
        dimensions = ("time_ett", *(name + suffix * (name != "layer") for name in on.axes))
        fields = on.variables(np.stack([psi for psi, _ in pairs]), np.stack([on.vertex_mean(q) for _, q in pairs]))
        for name, values in fields.items():
            meaning = f"{vorticity_name(on) if name == 'vorticity' else name}: {version}"
            variables[f"{name}_{version}"] = described(dimensions, on.masked(values).astype("f4"), meaning)
        for name, norms in zip(NORMED_FIELDS, np.transpose([on.norms(*pair) for pair in pairs]), strict=True):
            variables[f"{name}_norm_{version}"] = described("time_ett", norms, f"L2 norm of {name}: {version}")
    axes = coordinates(time_ett=times_ett, **coarse.axes)
    for name, values in fine.plan.axes.items():
        axes[f"{name}_fine"] = described(f"{name}_fine", values, f"{name} on the fine grid")
    return xr.Dataset(variables, axes, describing(coarse) | describing(fine, "_fine"))
