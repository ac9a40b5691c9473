"""Verify an ensemble against the truth."""

import json
import sys
from pathlib import Path

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.verification import BootstrapSettings
from saltflow.ensemble.catalogue import particle_path
from saltflow.files import climate, edge_labels, netcdf, product, unsmoothed
from saltflow.files.users_units import Units
from saltflow.verification.bootstrap import Bootstrap
from saltflow.verification.distributions import describe_points
from saltflow.verification.unsmoothed import score_unsmoothed


def main(settings: BootstrapSettings, merged: Path, folder: Path, fitted: Path, output: Path) -> None:
    # If scoringrules finds Numba, it spends seconds compiling kernels that are not used here.
    sys.modules["numba"] = None  # type: ignore[assignment]
    from saltflow.verification.scores import score_ensemble

    bootstrap = Bootstrap(settings["bootstrap_samples"], settings["seed"])
    smoothed, itself = climate.read(fitted)
    with product.read(merged) as ensemble:
        made = json.loads(ensemble.attrs["saltflow_settings"])
        members = [[particle_path(folder, start, m) for m in ensemble["member"].values] for start in made["starts"]]
        scores = score_ensemble(ensemble, members, bootstrap, smoothed).merge(describe_points(ensemble, bootstrap))
        if "u_unsmoothed_mean" in ensemble:
            kind = made["model"]["method"]["filter"]
            scores = scores.merge(score_unsmoothed(ensemble, itself, bootstrap))
            scores = unsmoothed.mark_smoothed(scores, netcdf.basin_of(ensemble).cells, kind, Units(settings["scales"]))
        scores = edge_labels.labelled(scores, made["ensemble"]["name"], made["ensemble"].get("edges"))
        product.write(output, "scores", settings, scores)


if __name__ == "__main__":
    run_job(main)
