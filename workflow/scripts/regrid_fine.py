"""Move the spin-up to another grid. That takes whole fields, so it is one process's job, and not each rank's."""

from pathlib import Path

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.fine import RegridSettings
from saltflow.files import fine, netcdf, truth
from saltflow.model.starting import regridded


def main(settings: RegridSettings, start: Path, previous: Path, output: Path) -> None:
    basin, forcing = netcdf.read_basin(start), fine.read_variable(start, "forcing")
    if (cells := settings["cells"]) < basin.cells:
        basin, forcing = basin.coarser(cells), basin.resample(forcing, cells)
    with netcdf.create(output, fine.KIND, settings, basin) as dataset:
        netcdf.add(dataset, "forcing", ("y", "x"), "forcing of the top layer's vorticity", forcing)
        if basin.is_channel:  # the coarse coasts may close the way round
            stress = truth.read_constants(start).get("stress", 0.0)
            netcdf.add(dataset, "stress", (), "stress, in the model's units", stress)
        state = fine.read_variable(previous, "vorticity")
        fine.add_state(dataset, regridded(state, netcdf.read_basin(previous), basin))


if __name__ == "__main__":
    run_job(main)
