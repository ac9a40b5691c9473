"""Store the frame from which the newest forecast starts, and any later ones that give its open edges."""

from dataclasses import replace
from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import fine, source_index
from saltflow.model.physics import ETT
from saltflow.sources.reader import open_source
from saltflow.sources.series import Series, index_of
from saltflow.system.paths import matching_files


def main(settings: Settings, index: Path, output: Path) -> None:
    listed, source = source_index.read(index), settings["source"]
    if others := settings.get("others"):
        source = source | {"mesh": others["mesh"], "skip_ett": 0.0}
        flow = open_source(matching_files(others["files"]), source, listed.outline)
        listed = index_of(flow, flow.model_basin.cells, 0)
        listed = replace(listed, times=listed.times - listed.times[-1] + others["last_ett"] * ETT)
    series = Series(listed, source)
    with series.flow.open_files:
        frames = fine.frames_from(source_index.frames_of(listed, series), *settings["span_ett"])
        fine.write_frames(output, settings, series.flow.model_basin, frames)


if __name__ == "__main__":
    run_job(main)
