"""Merge an ensemble's particles into one product."""

from pathlib import Path

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.merge import MergeSettings
from saltflow.ensemble.catalogue import particle_path
from saltflow.files import edge_labels, product, truth, unsmoothed
from saltflow.files.merge import merge_ensemble
from saltflow.files.users_units import Units


def main(
    settings: MergeSettings,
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
        merged = unsmoothed.mark_smoothed(merged, unsmoother.basin.cells, unsmoother.kind, Units(settings["scales"]))
    merged = edge_labels.labelled(
        merged, settings["ensemble"].get("name", folder.name), settings["ensemble"].get("edges")
    )
    product.write(output, "ensemble", settings, merged)


if __name__ == "__main__":
    run_job(main)
