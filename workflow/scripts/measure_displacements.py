"""Measure Lagrangian displacements at every sample in a span of time."""

from pathlib import Path

from saltflow.calibration.trajectories import displacement
from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import fine, modes
from saltflow.model.schedule import Schedule


def main(settings: Settings, segments: list[Path], output: Path) -> None:
    schedule, record = Schedule(**settings["schedule"]), fine.Record(segments)
    cells, ratio, steps = settings["cells"], settings["ratio"], schedule.samples(settings["first"], settings["last"])
    samples = (
        displacement(
            record.window(step, ratio), schedule.dt, cells, settings["filter"], settings["resolved"], basin=record.basin
        )
        for step in steps
    )
    times = [schedule.ett(step) for step in steps]
    modes.write_displacements(output, settings, record.basin.coarser(cells), ratio * schedule.dt, times, samples)


if __name__ == "__main__":
    run_job(main)
