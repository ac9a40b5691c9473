"""Merge the members that start from the last analysis."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import edge_labels, product, unsmoothed
from saltflow.files.users_units import Units
from saltflow.verification.analyses import summarise_outlook


def main(settings: Settings, folder: Path, unresolved: Path, output: Path) -> None:
    members = [folder / f"member_{member}.nc" for member in range(settings["members"])]
    unsmoother, units = unsmoothed.read_unsmoother(unresolved), Units(settings["scales"])
    summary = unsmoothed.mark_smoothed(
        summarise_outlook(members, unsmoother), settings["cells"], unsmoother.kind, units
    )
    if unsmoother.basin.open_edges:
        summary = edge_labels.labelled(summary, f"The outlook {folder.parent.name}", "held")
    product.write(output, "outlook", settings, summary)


if __name__ == "__main__":
    run_job(main)
