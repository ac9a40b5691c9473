"""Merge an ensemble's particles into one product."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.ensemble.catalogue import particle_path
from saltflow.files import truth, unsmoothed
from saltflow.products import open_edges, product
from saltflow.products.merge import merge_ensemble
from saltflow.products.units import Units
from saltflow.products.variables import mark_smoothed


def main(
    settings: Settings,
    folder: Path,
    targets: list[Path],
    unresolved: Path | None,
    unsmoothed_truths: list[Path],
    scheduler: str,
    workers: int,
    output: Path,
) -> None:
    numbers = range(settings["ensemble"]["members"])
    members = {start: [particle_path(folder, start, member) for member in numbers] for start in settings["starts"]}
    truths = (truth.read_snapshots(path, settings["model"]["every_ett"]) for path in targets)
    unsmoother = unsmoothed.read_unsmoother(unresolved) if unresolved else None
    name, records = f"{len(numbers)} members of {folder.name}", map(unsmoothed.read_truth, unsmoothed_truths)
    merged = merge_ensemble(members, truths, scheduler or None, workers, name, unsmoother, records)
    if unsmoother:
        merged = mark_smoothed(merged, unsmoother.basin.cells, unsmoother.kind, Units(settings["scales"]))
    merged = open_edges.labelled_ensemble(merged, settings["ensemble"].get("name", folder.name), settings["ensemble"])
    product.write(output, "ensemble", settings, merged)


if __name__ == "__main__":
    run_job(main)
