"""Gather a filter's blocks into one product: means, spreads, innovations and scores."""

from pathlib import Path

from saltflow.calibration.coarse import coarse_grain
from saltflow.calibration.unsmoothing import flow_of_record
from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import climate, rejected, unsmoothed, warnings
from saltflow.geometry.grid import Array
from saltflow.products import analyses, analysis_notes, open_edges, product
from saltflow.products.units import Units
from saltflow.products.variables import mark_smoothed


def main(
    settings: Settings,
    blocks: list[Path],
    rejections: Path,
    segments: list[Path],
    frames: list[Path],
    unresolved: Path,
    fitted: Path,
    output: Path,
) -> None:
    truths = unsmoothed.Truths(segments, settings["truths"], frames)
    unsmoother, units = unsmoothed.read_unsmoother(unresolved), Units(settings["scales"])
    cells, kind = unsmoother.basin.cells, unsmoother.kind

    def truth_at(time: float) -> tuple[Array, Array] | None:
        if (frame := truths.at(time)) is None:
            return None
        fine = truths.basin
        return coarse_grain(frame, cells, kind, basin=fine), flow_of_record(fine, frame, cells)

    free_run = bool(settings["free_members"])
    summary = analyses.summarise(blocks, unsmoother, truth_at, free_run=free_run, metres=units.sea_level)
    summary = summary.assign(analyses.climate_errors(summary, *climate.read(fitted)))
    name, method, fates = settings["name"], settings["filter"]["method"], rejected.read_fates(rejections)
    said = warnings.attributes(
        analysis_notes.warnings(summary, name, method, fates, units, has_truth=settings["has_truth"]),
        analysis_notes.sentences(summary, name, fates, units),
    )
    print(said.get("notes", ""))
    summary = mark_smoothed(summary, cells, kind, units).assign_attrs(said)
    for key, outside in {"edges_until_ett": open_edges.EDGES, "wind_until_ett": open_edges.WIND}.items():
        if key in settings:
            summary = open_edges.labelled_until(summary, f"The filter {name}", settings[key], units, outside)
    product.write(output, "analysis", settings, summary)


if __name__ == "__main__":
    run_job(main)
