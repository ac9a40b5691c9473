"""Measure the orders of convergence of the stochastic scheme."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.products import product
from saltflow.products.consistency import measure


def main(settings: Settings, output: Path) -> None:
    measured = measure(settings["paths"], settings["seed"], settings.get("order", 2))
    product.write(output, "consistency", settings, measured)


if __name__ == "__main__":
    run_job(main)
