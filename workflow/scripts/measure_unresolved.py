"""Measure what a coarse grid cannot hold of the flow, in the calibration period."""

from pathlib import Path

from saltflow.calibration.unsmoothing import measure_unsmoother
from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import fine, unsmoothed


def main(settings: Settings, segments: list[Path], output: Path) -> None:
    record = fine.Record(segments)
    frames = map(record.frame, settings["steps"])
    measured = measure_unsmoother(record.basin, frames, settings["cells"], settings["filter"])
    unsmoothed.write_unsmoother(output, settings, measured)


if __name__ == "__main__":
    run_job(main)
