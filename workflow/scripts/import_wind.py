"""Store one segment of a changing wind, as a forcing on a coarse grid."""

from pathlib import Path

import numpy as np

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.conventions.dates import Epoch
from saltflow.errors import at
from saltflow.files import boundary, source_index
from saltflow.geometry.coarsening import averaged
from saltflow.model.physics import ETT
from saltflow.sources.series import Series
from saltflow.sources.wind import ChangingWind
from saltflow.sources.wind_files import WindVariable


def main(settings: Settings, index: Path, own: list[Path], x: list[Path], y: list[Path], output: Path) -> None:
    flow, stress = Series(source_index.read(index), settings["source"]).flow, settings["wind_stress"]
    start_s, ett_s, variables = settings["start_s"], flow.options.ett_seconds, []
    for axis, paths in {"x": x, "y": y}.items():
        if not isinstance(stress[axis], str):
            variables.append(variable := WindVariable(axis, stress[axis], paths or own, flow.options))
            variable.list_frames(settings["epoch"] and Epoch(*settings["epoch"]), steady=axis in settings["steady"])
    wind = ChangingWind(flow, stress, variables, lambda seconds: at((seconds - start_s) / ett_s))
    fine, coarse = flow.model_basin, flow.model_basin.shrinking.coarser(settings["cells"])
    seconds = start_s + ett_s * np.add.outer(settings["time_ett"], settings["offsets_ett"])
    forcings, stresses = wind.forcings(seconds, lambda curl: averaged(curl, fine, coarse))
    squared = (ett_s / ETT) ** 2
    boundary.write_wind(output, settings, coarse, squared * forcings, squared / flow.geometry.width * stresses)


if __name__ == "__main__":
    run_job(main)
