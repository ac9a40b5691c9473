"""Collect the fine run's start and its energy series."""

from pathlib import Path

import numpy as np

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import fine, netcdf, warnings
from saltflow.products import product
from saltflow.products.flow import source_warnings, summarise_run


def main(settings: Settings, start: Path, segments: list[Path], output: Path) -> None:
    times, energy = (
        np.concatenate([fine.read_variable(path, name) for path in segments]) for name in ("time_ett", "energy")
    )
    vorticity = (
        fine.Record(segments[:1]).vorticity(0) if settings["imported"] else fine.read_variable(start, "vorticity")
    )
    summary = summarise_run(times, energy, fine.read_variable(start, "forcing"), vorticity, netcdf.read_basin(start))
    stored = [netcdf.read_attributes(path) for path in segments]
    doubts = source_warnings(1.0, max(each.get("dropped_divergence", 0.0) for each in stored))
    said = warnings.substep_summary("The fine flow", map(warnings.substep_counts, stored), *doubts)
    product.write(output, "fine", settings, summary.assign_attrs(said))


if __name__ == "__main__":
    run_job(main)
