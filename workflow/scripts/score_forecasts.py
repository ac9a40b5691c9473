"""Score the earlier forecasts whose outcome has arrived."""

from functools import partial
from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.delivery.blend import Blend
from saltflow.files import archive, fine, netcdf, particle, source_index
from saltflow.files import blend as blend_file
from saltflow.geometry.grid import Array
from saltflow.sources.series import Series


def _analysis(blend: Blend, block: Path, time_ett: float) -> Array:
    """As a forecast from it would begin."""
    members = particle.read_analysed(block, slice(None), time_ett)[1]
    return next(blend.members([0.0], members[:, None], None)).mean(axis=0)


def main(
    settings: Settings,
    forecast: Path,
    fitted: Path,
    blocks: list[Path],
    index: Path | None,
    segments: list[Path],
    output: Path,
) -> None:
    blend, outcomes = blend_file.read(fitted), fine.frames_in(segments)
    for block in blocks:
        with netcdf.read(block, "analyses") as dataset:
            outcomes |= {time: partial(_analysis, blend, block, time) for time in dataset["time_ett"][:].tolist()}
    listed = source_index.read(index) if index else None
    if listed and all(Path(path).exists() for path in listed.paths):  # or else they have all been archived
        outcomes = source_index.frames_of(listed, Series(listed, settings["source"]))
    archive.score(output, outcomes, archive.span_of(forecast)[0], blend.grids, settings)


if __name__ == "__main__":
    run_job(main)
