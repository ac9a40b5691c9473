"""Measure the orders of convergence of the stochastic scheme."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.products import product
from saltflow.products.consistency import measure


def main(settings: Settings, output: Path) -> None:
    product.write(output, "consistency", settings, measure(settings["paths"], settings["seed"]))


if __name__ == "__main__":
    run_job(main)
