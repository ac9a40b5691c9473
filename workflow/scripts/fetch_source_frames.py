"""Store the frames that another model's files have at the times of a block's analyses."""

from pathlib import Path

import numpy as np

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import source_index, unsmoothed
from saltflow.geometry.basin import Basin
from saltflow.model.physics import ETT
from saltflow.sources.series import Series


def main(settings: Settings, index: Path, output: Path) -> None:
    listed, frames = source_index.read(index), {}
    for time in settings["times"]:
        frame = int(np.abs(listed.times / ETT - time).argmin())
        if abs(listed.times[frame] / ETT - time) <= settings["near_ett"]:
            frames[time] = frame
    print(f"the source has a frame at {len(frames)} of the {len(settings['times'])} times that the record lacks")
    series = Series(listed, settings["source"])
    basin = Basin.from_description(settings.get("basin") or {key: settings[key] for key in ("cells", "height")})
    read = (series.frame(frame).streamfunction for frame in frames.values())
    unsmoothed.write_frames(output, settings, basin, list(frames), read)


if __name__ == "__main__":
    run_job(main)
