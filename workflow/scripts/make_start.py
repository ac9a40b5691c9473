"""Put the forcing and the starting vorticity on the fine grid."""

from pathlib import Path

from saltflow.campaign.job import run_job
from saltflow.campaign.stages.start import StartSettings
from saltflow.files import fine
from saltflow.files.external.field import field_on_grid


def main(settings: StartSettings, output: Path) -> None:
    forcing = field_on_grid(settings["forcing"], settings["cells"], "physics.forcing", settings["height"])
    vorticity = field_on_grid(settings["vorticity"], settings["cells"], "physics.vorticity", settings["height"])
    fine.write_start(output, settings, settings["time_unit"] ** 2 * forcing, vorticity)


if __name__ == "__main__":
    run_job(main)
