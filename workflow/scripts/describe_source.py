"""Say what was found in another model's files, what was assumed, and how well its physics was fitted."""

from pathlib import Path

import numpy as np
import xarray as xr

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import fine, netcdf, terms
from saltflow.model.physics import TERMS
from saltflow.products import product
from saltflow.products.variables import PURE, Quantity, described
from saltflow.sources import description


def _numbers(settings: Settings, start: Path) -> dict[str, xr.Variable]:
    """The terms of the physics that are no fields."""
    variables, stored = {}, terms.read(start)
    for key, term in TERMS.items():
        if term.is_field or not (key in settings or key in stored):
            continue
        value = stored[key] if settings.get(key) is None else settings[key]
        meaning = term.meaning
        if key in settings:
            meaning += ", fitted on the source's own grid" if settings[key] is None else " of the forecasts, as given"
        variables[key] = described(("layer",) * np.ndim(value), value, meaning, Quantity(term.metres, term.seconds))
    return variables


def main(settings: Settings, index: Path, start: Path, segments: list[Path], output: Path) -> None:
    dropped = max(netcdf.read_attributes(path).get("dropped_divergence", 0.0) for path in segments)
    notes, fitted = (netcdf.read_attributes(path).get("notes", "").splitlines() for path in (index, start))
    if dropped:
        part = netcdf.read_attributes(index).get("dropped_part", "divergence")
        notes.append(description.divergence(dropped, "the record", part))
    notes += fitted + settings.get("wind", "").splitlines()
    meaning = "largest divergent share of a frame's rms velocity"
    variables = {"dropped_divergence": described((), dropped, meaning, PURE), **_numbers(settings, start)}
    with netcdf.read(start, fine.KIND) as dataset:
        radii = netcdf.basin_of(dataset).stack.radii
        if len(radii := radii[np.isfinite(radii)]):
            meaning = "deformation radius on the source's own grid"
            variables["deformation_radius"] = described("vertical_mode", radii, meaning, Quantity(1, 0))
        if "explained" in dataset.variables:
            meaning = "share of the mean square change of the velocity that the fitted equation explains"
            variables["explained"] = described((), dataset["explained"][...], meaning, PURE)
    print(*notes, sep="\n")
    product.write(output, "source", settings, xr.Dataset(variables, attrs={"notes": "\n".join(notes)}))


if __name__ == "__main__":
    run_job(main)
