"""Fit the blend of an ensemble with statistics, from trial forecasts inside the calibration period."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.delivery import trials
from saltflow.delivery.blend import Grids
from saltflow.delivery.fitting import fit_blend
from saltflow.ensemble.outside import Foresight
from saltflow.files import amplitude, blend, boundary, fine, particle, terms, truth
from saltflow.model.schedule import Schedule


def main(
    settings: Settings,
    history: Path,
    calibration: Path | None,
    fit: Path | None,
    winds: list[Path],
    segments: list[Path],
    output: Path,
) -> None:
    model, every_ett = particle.read_forecaster(settings, history, calibration, history), settings["every_ett"]
    truths = truth.read_snapshots(history, every_ett)[0]
    given = boundary.read_over(history, winds, every_ett * (len(truths) - 1))
    firsts = trials.firsts_of(len(truths) - 1, settings["starts"])
    changes = np.zeros(len(firsts))
    if settings["fitted_forcing"]:
        physics, times = terms.read_physics(history, settings), truth.History(history).time_ett
        changes = trials.forcing_changes(model, physics, times, firsts * every_ett, given if winds else None)
    method_for = partial(amplitude.read_typical, fit, model.method, model.basin)
    foresight, leads = Foresight.of(settings), settings["leads"]
    runs = trials.run_trials(
        model, method_for, truths, firsts, changes, given, foresight, every_ett, leads, settings["seed"]
    )

    record, schedule = fine.Record(segments), Schedule(**settings["schedule"])
    fitted = fit_blend(
        Grids(
            replace(record.basin, wet=record.basin.coasts.given, layers=model.basin.layers),
            model.basin,
            model.method.filter,
        ),
        lambda index: record.frame(index * schedule.snapshot_steps),
        schedule.step_at(every_ett) // schedule.snapshot_steps,
        list(runs),
        every_ett * np.arange(leads + 1),
        settings["members"],
        from_record=model.method.start != "analysis",
    )
    blend.write(output, settings, fitted)


if __name__ == "__main__":
    run_job(main)
