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
from saltflow.files import amplitude, analyses, blend, boundary, fine, particle, terms, truth
from saltflow.geometry.grid import Array
from saltflow.model.schedule import Schedule


def main(
    settings: Settings,
    rehearsal: Path | None,
    history: Path,
    calibration: Path | None,
    fit: Path | None,
    winds: list[Path],
    segments: list[Path],
    output: Path,
) -> None:
    model, every_ett = particle.read_forecaster(settings, history, calibration, history), settings["every_ett"]
    truths = truth.read_snapshots(history, every_ett)[0]
    outputs = len(truths) - 1
    given = boundary.read_over(history, winds, every_ett * outputs)
    firsts = trials.firsts_of(outputs, settings["starts"])
    if rehearsal:
        firsts = trials.analysed_firsts(analyses.read_analysis_times(rehearsal), every_ett, outputs, settings["starts"])

    def start_of(first: int, member: int) -> Array:
        if not rehearsal:
            return truths[first]
        analysed = particle.read_analysed(rehearsal, slice(trials.MEMBERS), first * every_ett + 1e-5)[1]
        return analysed[member % len(analysed)]

    changes = np.zeros(len(firsts))
    if settings["fitted_forcing"]:
        physics, times = terms.read_physics(history, settings), truth.History(history).time_ett
        changes = trials.forcing_changes(model, physics, times, firsts * every_ett, given if winds else None)
    method_for = partial(amplitude.read_typical, fit, model.method, model.basin)
    foresight, leads = Foresight.of(settings), np.minimum(settings["leads"], outputs - firsts)
    runs = trials.run_trials(
        model, method_for, start_of, firsts, changes, given, foresight, every_ett, leads, settings["seed"]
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
        outputs,
        list(runs),
        every_ett * np.arange(settings["leads"] + 1),
        settings["members"],
        from_record=not rehearsal,
    )
    blend.write(output, settings, fitted)


if __name__ == "__main__":
    run_job(main)
