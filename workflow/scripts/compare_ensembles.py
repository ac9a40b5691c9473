"""Compare every ensemble with the paper's method."""

from pathlib import Path

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.verification import ComparisonSettings
from saltflow.ensemble.catalogue import from_settings
from saltflow.files import product, warnings
from saltflow.files.users_units import Units
from saltflow.verification.bootstrap import Bootstrap
from saltflow.verification.comparison import compare
from saltflow.verification.rivals import verdict


def main(settings: ComparisonSettings, scores: list[Path], output: Path) -> None:
    entries = from_settings(settings)
    by_name = {entry.name: product.read(path) for entry, path in zip(entries, scores, strict=True)}
    compared = compare(entries, by_name, Bootstrap(settings["bootstrap_samples"], settings["seed"]))
    name, lead = settings["headline"]
    opening = next(entry for entry in entries if entry.name == name)
    wins, sentence = verdict(opening, by_name[name], lead, Units(settings["scales"]))
    product.write(
        output, "comparison", settings, compared.assign_attrs(warnings.attributes([] if wins else [sentence]))
    )


if __name__ == "__main__":
    run_job(main)
