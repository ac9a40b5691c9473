"""Merge the members that start from the last analysis."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import unsmoothed
from saltflow.products import open_edges, product, variables
from saltflow.products.merge import summarise_outlook
from saltflow.products.units import Units


def main(settings: Settings, folder: Path, unresolved: Path, output: Path) -> None:
    members = [folder / f"member_{member}.nc" for member in range(settings["members"])]
    unsmoother, units = unsmoothed.read_unsmoother(unresolved), Units(settings["scales"])
    summary = variables.mark_smoothed(summarise_outlook(members, unsmoother), settings["cells"], unsmoother.kind, units)
    name = f"The outlook {folder.parent.name}"
    if (until_ett := settings.get("wind_until_ett", 0)) > summary["time_ett"][0] + 1e-6:
        summary = open_edges.labelled(summary, name, "relaxed" if unsmoother.basin.open_edges else None)
        summary = open_edges.labelled_until(summary, name, until_ett, units, open_edges.WIND, then="relaxed")
    else:
        summary = open_edges.labelled(summary, name, settings["edges"], settings["outside"])
    product.write(output, "outlook", settings, summary)


if __name__ == "__main__":
    run_job(main)
