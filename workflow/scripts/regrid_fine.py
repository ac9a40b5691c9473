"""Move the spin-up to another grid. That takes whole fields, so it is one process's job, and not each rank's."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import fine, netcdf, terms
from saltflow.model.starting import Start, regridded


def main(settings: Settings, start: Path, previous: Path, output: Path) -> None:
    finest = netcdf.read_basin(start)
    basin = finest.coarser(settings["cells"])
    old, new = (each.with_order(settings.get("order", 2)) for each in (netcdf.read_basin(previous), basin))
    state = regridded(fine.read_variable(previous, "vorticity"), old, new)
    fine.write(output, settings, Start(basin, terms.read_coarsened(start, finest, basin.cells), state))


if __name__ == "__main__":
    run_job(main)
