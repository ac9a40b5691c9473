"""Coarse-grain the fine run over a span of time."""

from dataclasses import replace
from pathlib import Path

from saltflow.calibration.coarse import coarse_grain
from saltflow.campaign.launch.job import Settings, run_job
from saltflow.ensemble.boundary import Boundary
from saltflow.files import fine, netcdf, terms, truth
from saltflow.geometry.grid import Array
from saltflow.model.schedule import Schedule


def main(settings: Settings, start: Path, physics: Path | None, segments: list[Path], output: Path) -> None:
    schedule, record = Schedule(**settings["schedule"]), fine.Record(segments)
    span = settings["first"], settings["last"]
    fine_basin = netcdf.read_basin(start).shrinking
    if physics:  # with the coupling that was fitted
        fine_basin = replace(fine_basin, layers=netcdf.read_basin(physics).layers)

    def truth_at(step: int) -> Array:
        return coarse_grain(record.frame(step), settings["cells"], settings["filter"], basin=fine_basin)

    samples = schedule.samples(*span) if span[0] == 0 else []  # only deformation uses them, and only those before t0
    basin = fine_basin.coarser(settings["cells"])
    given = terms.read(physics) if physics else terms.read_coarsened(start, fine_basin, basin.cells)
    snapshots, boundary = schedule.snapshots(*span), None
    if basin.open_edges:
        parts = (
            Boundary.of([record.frame(step)], [schedule.ett(step)], basin.cells, basin=fine_basin)
            for step in record.steps(*span, apart=settings["ratio"], including=snapshots)
        )
        boundary = Boundary.joined(list(parts))
    truth.write(output, settings, given.pop("forcing"), schedule, snapshots, samples, truth_at, given, basin, boundary)


if __name__ == "__main__":
    run_job(main)
