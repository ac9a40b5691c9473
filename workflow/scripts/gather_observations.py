"""Gather one block's observations, from the user's files or from the fine run."""

from pathlib import Path

import numpy as np

from saltflow.assimilation.twin import Network
from saltflow.campaign.launch.job import Settings, run_job
from saltflow.errors import InputError
from saltflow.files import analyses, fine
from saltflow.observations.cache import screened
from saltflow.observations.records import Observations, joined


def main(settings: Settings, segments: list[Path], files: list[Path], how: Settings, output: Path) -> None:
    if twin := settings["twin"]:
        network, record = Network(**twin), fine.Record(segments)
        parts = [
            network.observe(record.frame(int(step)), int(step), time, record.basin) for step, time in settings["steps"]
        ]
        given = Observations(**joined([part.columns() for part in parts]))
    else:
        given = screened(files, how).observations.between(*settings["times"])
    seen = given[given.usable()]
    if not twin and seen.digest() != settings["digest"]:
        raise InputError(f"{', '.join(map(str, files))} changed while the campaign ran; repeat the command")
    analysis_ett = seen.time_ett.copy()
    for first, last in settings.get("windows", []):
        analysis_ett[np.searchsorted(seen.time_ett, first) : np.searchsorted(seen.time_ett, last)] = last
    analyses.write_observations(output, settings, seen, analysis_ett)


if __name__ == "__main__":
    run_job(main)
