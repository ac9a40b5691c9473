"""Store the frame from which the newest forecast starts, and any later ones that give its open edges."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import fine, source_index
from saltflow.sources.series import Series


def main(settings: Settings, index: Path, output: Path) -> None:
    series = Series(listed := source_index.read(index), settings["source"])
    with series.flow.open_files:
        frames = fine.frames_from(source_index.frames_of(listed, series), *settings["span_ett"])
        fine.write_frames(output, settings, series.flow.model_basin, frames)


if __name__ == "__main__":
    run_job(main)
