"""Store one segment of another model's flow as the fine run would have."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import fine, netcdf, source_index
from saltflow.model.schedule import Schedule
from saltflow.sources.series import Series


def main(settings: Settings, index: Path, output: Path) -> None:
    schedule, series = Schedule(**settings["schedule"]), Series(source_index.read(index), settings["source"])
    steps = schedule.frames(settings["first"], settings["last"])
    with (
        series.flow.open_files,
        netcdf.create(output, fine.KIND, settings, series.flow.model_basin) as dataset,
    ):
        fine.add_frames(dataset, schedule, steps, ((step, series.streamfunction(step * schedule.dt)) for step in steps))
        dataset.dropped_divergence = series.dropped


if __name__ == "__main__":
    run_job(main)
