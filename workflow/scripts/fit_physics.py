"""Fit a source's physics on one coarse grid, to that grid's own frames of the calibration period."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from saltflow.calibration.budget import Pair
from saltflow.calibration.coarse import coarse_grain
from saltflow.campaign.launch.job import Settings, run_job
from saltflow.ensemble.boundary import Boundary
from saltflow.errors import InputError
from saltflow.files import boundary, fine, netcdf, source_index, terms
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.schedule import Schedule
from saltflow.sources import bottom, fitting
from saltflow.sources.series import Series


def _pairs(settings: Settings, record: fine.Record, basin: Basin, wind: Boundary | None) -> Iterator[Pair]:
    """The record is a straight line between the source's frames, so each sample's window leads to the next frame."""
    schedule, cells, span = Schedule(**settings["schedule"]), settings["cells"], settings["span_steps"]
    stored = min(schedule.window_steps, span)
    for step in range(*settings["steps"]):
        earlier, later = (
            coarse_grain(record.frame(step + k), cells, settings["filter"], basin=basin) for k in (0, stored)
        )
        given = wind.mean_wind(schedule.ett(step), schedule.ett(step + span)) if wind else (0.0, 0.0)
        yield Pair(earlier, earlier + (later - earlier) * span / stored, span * schedule.dt, *given)


def _floor(settings: Settings, index: Path) -> Array | None:
    """The bottom that the config gives, or else the height of the source's own floor."""
    series = Series(source_index.read(index), settings["source"])
    if settings["bottom"] != "fit":
        return settings["time_unit"] * bottom.given_bottom(series.flow, settings["bottom"])
    with suppress(InputError):  # the files may have been archived since their import; knots then stand in
        if (depth := bottom.depth_of(series.flow)) is not None:
            return (depth.max() - depth) if depth.max() > 1.001 * depth.min() else None
    return None


def main(
    settings: Settings, start: Path, segments: list[Path], winds: list[Path], index: Path | None, output: Path
) -> None:
    basin = netcdf.read_basin(start).shrinking
    pairs = list(_pairs(settings, fine.Record(segments), basin, boundary.read_wind(winds)))
    given = terms.read_coarsened(start, basin, settings["cells"])
    fits, notes = fitting.on_coarse_grid(pairs, basin, given, _floor(settings, index) if index else None, settings)
    terms.write_fits(output, settings, fits, notes)
    print(*notes, sep="\n")


if __name__ == "__main__":
    run_job(main)
