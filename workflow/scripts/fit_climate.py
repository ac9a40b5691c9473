"""Fit the statistical forecast that a model has to beat, on the calibration period."""

from pathlib import Path

import numpy as np

from saltflow.calibration.climate import fit_climate
from saltflow.calibration.coarse import coarse_grain
from saltflow.calibration.unsmoothing import flow_of_record
from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import climate, fine
from saltflow.geometry.grid import Array
from saltflow.model.schedule import Schedule


def main(settings: Settings, segments: list[Path], output: Path) -> None:
    record, schedule, cells = fine.Record(segments), Schedule(**settings["schedule"]), settings["cells"]
    coarse = record.basin.coarser(cells)

    def fields(step: int) -> Array:
        frame = record.frame(step)
        psi = coarse_grain(frame, cells, settings["filter"], basin=record.basin)
        smoothed = coarse.variables(psi, coarse.vorticity_of(psi)).values()
        return np.stack([*smoothed, *flow_of_record(record.basin, frame, cells)])

    frames = map(fields, schedule.snapshots(settings["first"], settings["last"]))
    climate.write(output, settings, coarse, fit_climate(coarse, frames, schedule.ett(schedule.snapshot_steps)))


if __name__ == "__main__":
    run_job(main)
