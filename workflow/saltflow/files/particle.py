"""One member's forecast."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.files import netcdf
from saltflow.model.basin import Basin
from saltflow.model.grid import NORMED_FIELDS, Array, to_corners

KIND = "particle"


def write(
    path: Path,
    settings: Mapping[str, Any],
    every_ett: float,
    amplitude: float,
    truth: tuple[Array, Array],
    states: Iterable[tuple[Array, Array]],
    final_attributes: Callable[[], Mapping[str, Any]] = dict,
    basin: Basin | None = None,
) -> None:
    """Store vertex fields. Distances from the truth are taken here, while the vorticity's jumps are still known."""
    true_psi, true_vorticity = truth
    basin = Basin.of(true_psi, basin)
    with netcdf.create(path, KIND, settings, basin) as dataset:
        netcdf.add_coordinate(dataset, "lead", np.round(every_ett * np.arange(len(true_psi)), 10))
        netcdf.add(dataset, "amplitude", (), "factor on the noise", amplitude)
        psi_out = netcdf.add(dataset, "streamfunction", ("lead", ...), "streamfunction", dtype="f4")
        meaning = f"{netcdf.vorticity_name(basin)}, vertex mean"
        vorticity_out = netcdf.add(dataset, "vorticity", ("lead", ...), meaning, dtype="f4")
        distances = []
        for lead, (psi, corners) in enumerate(states):
            psi_out[lead], vorticity_out[lead] = psi, basin.vertex_mean(corners)
            true_corners = to_corners(true_vorticity[lead])  # without the coasts' circulations, which norms ignore
            error = basin.norms(psi - true_psi[lead], basin.in_cells(corners) - true_corners)
            distances.append(error / basin.norms(true_psi[lead], true_corners))
        dataset.setncatts(final_attributes())
        for name, values in zip(NORMED_FIELDS, np.transpose(distances), strict=True):
            netcdf.add(dataset, f"{name}_distance", ("lead",), f"relative L2 distance of {name} from the truth", values)


def read_fields(path: Path, leads: slice) -> tuple[Array, Array]:
    with netcdf.read(path, KIND) as dataset:
        return dataset["streamfunction"][leads], dataset["vorticity"][leads]
