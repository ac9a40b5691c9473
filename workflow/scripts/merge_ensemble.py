"""Merge an ensemble's particles into one product."""

from pathlib import Path

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.merge import MergeSettings
from saltflow.ensemble.catalogue import particle_path
from saltflow.files import product, truth
from saltflow.files.merge import merge_ensemble


def main(
    settings: MergeSettings, folder: Path, targets: list[Path], scheduler: str, workers: int, output: Path
) -> None:
    numbers = range(settings["ensemble"]["members"])
    members = {start: [particle_path(folder, start, member) for member in numbers] for start in settings["starts"]}
    truths = (truth.read_snapshots(path, settings["model"]["every_ett"]) for path in targets)
    merged = merge_ensemble(members, truths, scheduler or None, workers, f"{len(numbers)} members of {folder.name}")
    product.write(output, "ensemble", settings, merged)


if __name__ == "__main__":
    run_job(main)
