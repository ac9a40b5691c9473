"""Put the forcing and the starting vorticity on the fine grid. A source's physics may be fitted here."""

from pathlib import Path

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.fine import StartSettings
from saltflow.files import case_start, fine
from saltflow.sources.case_fields import field_on_grid


def main(settings: StartSettings, index: Path | None, output: Path) -> None:
    cells, height = settings["cells"], settings["height"]
    forcing = settings["time_unit"] ** 2 * field_on_grid(settings["forcing"], cells, "physics.forcing", height)
    if "case" in settings:
        print(*case_start.write(output, settings, forcing), sep="\n")
        return
    vorticity = field_on_grid(settings["vorticity"], cells, "physics.vorticity", height)
    if index is None:
        fine.write_start(output, settings, forcing, vorticity)
    else:
        from saltflow.files import source_start  # imports xarray, which a formula does without

        print(*source_start.write(output, settings, index, forcing, vorticity), sep="\n")


if __name__ == "__main__":
    run_job(main)
