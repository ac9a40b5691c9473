"""Put the forcing and the starting vorticity on the fine grid."""

from pathlib import Path

from saltflow.campaign.job import Settings, run_job
from saltflow.files import fine
from saltflow.files.external.field import field_on_grid


def main(settings: Settings, output: Path) -> None:
    forcing, vorticity = (
        field_on_grid(settings[name], settings["cells"], f"physics.{name}") for name in ("forcing", "vorticity")
    )
    fine.write_start(output, settings, settings["time_unit"] ** 2 * forcing, vorticity)


if __name__ == "__main__":
    run_job(main)
