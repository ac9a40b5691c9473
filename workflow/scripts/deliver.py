"""Blend an ensemble with statistics on the fine grid, and score it against the record where there is one."""

from collections.abc import Iterator
from pathlib import Path

import dask
import numpy as np

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.delivery.scoring import Outcome, misses
from saltflow.ensemble.catalogue import particle_path
from saltflow.files import blend, fine, particle
from saltflow.model.schedule import Schedule
from saltflow.products import delivered, open_edges, product


def main(settings: Settings, folder: Path, fitted: Path, segments: list[Path], output: Path) -> None:
    blended, members = blend.read(fitted), range(settings["members"])
    record, schedule = fine.Record(segments), Schedule(**settings["schedule"])

    def outcomes(start: float) -> Iterator[Outcome]:
        runs = [particle.read_fields(Path(particle_path(folder, start, each)), slice(None))[0] for each in members]
        steps = [schedule.step_at(start + lead) for lead in blended.lead_ett]
        return misses(blended, blended.lead_ett, np.array(runs), record.frame(steps[0]), map(record.frame, steps))

    if settings["starts"]:
        dataset = delivered.of_starts(blended, settings["starts"], outcomes)
    else:
        times, runs, _ = zip(
            *(particle.read_outlook(folder / f"latest/member_{each}.nc") for each in members), strict=True
        )
        dataset = delivered.of_outlook(blended, times[0], np.array(runs))
    with dask.config.set(scheduler="synchronous"):
        product.write(
            output, "delivered forecast", settings, open_edges.labelled_ensemble(dataset, settings["name"], settings)
        )


if __name__ == "__main__":
    run_job(main)
