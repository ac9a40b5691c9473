"""Say what was found in another model's files, what was assumed, and how well its physics was fitted."""

from pathlib import Path

import numpy as np
import xarray as xr

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.record import DescriptionSettings
from saltflow.files import fine, netcdf, product
from saltflow.files.product import described
from saltflow.sources import account


def main(settings: DescriptionSettings, index: Path, start: Path, segments: list[Path], output: Path) -> None:
    dropped = max(netcdf.read_attributes(path).get("dropped_divergence", 0.0) for path in segments)
    found, fitted = (netcdf.read_attributes(path).get("notes", "").splitlines() for path in (index, start))
    part = netcdf.read_attributes(index).get("dropped_part", "divergence")
    notes = [*found, *[account.divergence(dropped, "the record", part)] * bool(dropped), *fitted]
    variables = {"dropped_divergence": described((), dropped, "largest divergent share of a frame's rms velocity")}
    for name, given in (("damping", settings["damping"]), ("beta", settings["beta"])):
        value = fine.read_variable(start, name) if given is None else given
        meaning = f"{name} of the forecasts, {'fitted' if given is None else 'as given'}"
        variables[name] = described(("layer",) * np.ndim(value), value, meaning)
    with netcdf.read(start, fine.KIND) as dataset:
        if "stress" in dataset.variables:
            variables["stress"] = described((), dataset["stress"][...], "mean eastward acceleration at the walls")
        radii = netcdf.basin_of(dataset).stack.radii
        if len(radii := radii[np.isfinite(radii)]):
            size, unit = (settings["scales"]["length_m"], "m") if settings["scales"] else (1, "1")
            said = {"long_name": "deformation radius of the forecasts", "units": unit}
            variables["deformation_radius"] = xr.Variable("vertical_mode", radii * size, said)
        if "explained" in dataset.variables:
            meaning = "share of the mean square change of the velocity that the fitted equation explains"
            variables["explained"] = described((), dataset["explained"][...], meaning)
    print(*notes, sep="\n")
    product.write(output, "source", settings, xr.Dataset(variables, attrs={"notes": "\n".join(notes)}))


if __name__ == "__main__":
    run_job(main)
