"""Compare every ensemble with the paper's method."""

from pathlib import Path

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.verification import ComparisonSettings
from saltflow.ensemble.catalogue import from_settings
from saltflow.files import product
from saltflow.verification.bootstrap import Bootstrap
from saltflow.verification.comparison import compare


def main(settings: ComparisonSettings, scores: list[Path], output: Path) -> None:
    entries = from_settings(settings)
    by_name = {entry.name: product.read(path) for entry, path in zip(entries, scores, strict=True)}
    product.write(
        output,
        "comparison",
        settings,
        compare(entries, by_name, Bootstrap(settings["bootstrap_samples"], settings["seed"])),
    )


if __name__ == "__main__":
    run_job(main)
