"""Measure the orders of convergence of the stochastic scheme."""

from pathlib import Path

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.verification import PathSettings
from saltflow.files import product
from saltflow.verification.consistency import measure


def main(settings: PathSettings, output: Path) -> None:
    product.write(output, "consistency", settings, measure(settings["paths"], settings["seed"]))


if __name__ == "__main__":
    run_job(main)
