"""Merge the members that start from the last analysis."""

from pathlib import Path

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.outlook import OutlookMergeSettings
from saltflow.files import product
from saltflow.verification.analyses import summarise_outlook


def main(settings: OutlookMergeSettings, folder: Path, output: Path) -> None:
    members = [folder / f"member_{member}.nc" for member in range(settings["members"])]
    product.write(output, "outlook", settings, summarise_outlook(members))


if __name__ == "__main__":
    run_job(main)
