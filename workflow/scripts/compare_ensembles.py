"""Compare every ensemble with the paper's method."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.ensemble.catalogue import from_settings
from saltflow.files import warnings
from saltflow.products import product
from saltflow.products.baselines import compare, verdict
from saltflow.products.bootstrap import Bootstrap
from saltflow.products.units import Units


def main(settings: Settings, scores: list[Path], output: Path) -> None:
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
