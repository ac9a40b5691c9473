"""Collect the physics that was fitted on one coarse grid, and warn if it explains little."""

from pathlib import Path

import numpy as np
import xarray as xr

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import netcdf, terms, warnings
from saltflow.model.physics import TERMS
from saltflow.products import product
from saltflow.products.flow import source_warnings
from saltflow.products.variables import LENGTH, PURE, Quantity, coordinates, described


def main(settings: Settings, physics: Path, output: Path) -> None:
    basin, variables = netcdf.read_basin(physics), {}
    with netcdf.read(physics, terms.FIT_KIND) as dataset:
        for name, variable in dataset.variables.items():
            if term := TERMS.get(name.partition("_")[0]):
                quantity = Quantity(term.metres, term.seconds)
            elif name.startswith(("explained", terms.WIND_WEIGHT)):
                quantity = PURE
            else:
                continue
            variables[name] = described(variable.dimensions, variable[...], variable.long_name, quantity)
        notes, explained = dataset.notes.splitlines(), float(dataset["explained"][...])
    if len(radii := basin.stack.radii[np.isfinite(basin.stack.radii)]):
        variables["deformation_radius"] = described("vertical_mode", radii, "deformation radius", LENGTH)
    doubts = [f"On {basin.cells} cells: {each}" for each in source_warnings(explained, 0.0)]
    attributes = netcdf.describing(basin) | warnings.attributes(doubts, notes)
    product.write(output, "physics", settings, xr.Dataset(variables, coordinates(**basin.axes), attributes))


if __name__ == "__main__":
    run_job(main)
