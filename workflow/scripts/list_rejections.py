"""List the observations that a filter did not use, each with its reason."""

from pathlib import Path

import numpy as np

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.errors import InputError
from saltflow.files import analyses, rejected
from saltflow.observations import reading
from saltflow.observations.records import Observations, joined


def main(settings: Settings, blocks: list[Path], files: list[Path], output: Path) -> None:
    seen = Observations(**joined([analyses.read_observations(path).columns() for path in blocks]))
    given = reading.Reading(seen, np.full(len(seen), ""), np.full(len(seen), "twin"))
    if files:
        given = reading.read_as(files, settings)
    order = given.observations.usable()
    if given.observations[order].digest() != seen.digest():
        raise InputError(f"{', '.join(map(str, files))} changed while the campaign ran; repeat the command")
    given.observations.fate[order] = np.concatenate([analyses.read_results(path, "filter")["fate"] for path in blocks])
    rejected.write(output, given)


if __name__ == "__main__":
    run_job(main)
