"""Collect the fine run's start and its energy series."""

from pathlib import Path

import numpy as np

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.verification import FineSummarySettings
from saltflow.files import fine, netcdf, product, substeps
from saltflow.verification.flow import summarise_run


def main(settings: FineSummarySettings, start: Path, segments: list[Path], output: Path) -> None:
    times, energy = (
        np.concatenate([fine.read_variable(path, name) for path in segments]) for name in ("time_ett", "energy")
    )
    vorticity = (
        fine.Record(segments[:1]).vorticity(0) if settings["imported"] else fine.read_variable(start, "vorticity")
    )
    summary = summarise_run(times, energy, fine.read_variable(start, "forcing"), vorticity, netcdf.read_basin(start))
    split = substeps.summary("The fine flow", (substeps.counts(netcdf.read_attributes(path)) for path in segments))
    product.write(output, "fine", settings, summary.assign_attrs(split))


if __name__ == "__main__":
    run_job(main)
