"""Verify an ensemble against the truth."""

import json
import sys
from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.ensemble.catalogue import particle_path
from saltflow.files import climate, netcdf
from saltflow.products import open_edges, product
from saltflow.products.bootstrap import Bootstrap
from saltflow.products.distributions import describe_points
from saltflow.products.units import Units
from saltflow.products.variables import mark_smoothed


def main(settings: Settings, merged: Path, folder: Path, fitted: Path, output: Path) -> None:
    # If scoringrules finds Numba, it spends seconds compiling kernels that are not used here.
    sys.modules["numba"] = None  # type: ignore[assignment]
    from saltflow.products.scores import score_ensemble, score_unsmoothed

    bootstrap = Bootstrap(settings["bootstrap_samples"], settings["seed"])
    smooth, itself = climate.read(fitted)
    with product.read(merged) as ensemble:
        made = json.loads(ensemble.attrs["saltflow_settings"])
        members = [[particle_path(folder, start, m) for m in ensemble["member"].values] for start in made["starts"]]
        scores = score_ensemble(ensemble, members, bootstrap, smooth).merge(describe_points(ensemble, bootstrap))
        if "u_unsmoothed_mean" in ensemble:
            kind = made["model"]["method"]["filter"]
            scores = scores.merge(score_unsmoothed(ensemble, itself, bootstrap))
            scores = mark_smoothed(scores, netcdf.basin_of(ensemble).cells, kind, Units(settings["scales"]))
        scores = open_edges.labelled_ensemble(scores, made["ensemble"]["name"], made["ensemble"])
        product.write(output, "scores", settings, scores)


if __name__ == "__main__":
    run_job(main)
