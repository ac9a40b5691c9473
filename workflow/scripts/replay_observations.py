"""Repeat a filter's first observations through the end of the calibration period, with the record's values."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from saltflow.assimilation.twin import measure
from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import analyses, fine
from saltflow.model.schedule import Schedule


def main(settings: Settings, observations: Path, segments: list[Path], output: Path) -> None:
    record, schedule = fine.Record(segments), Schedule(**settings["schedule"])
    pattern = analyses.read_observations(observations, "observations").between(0, settings["last_ett"] + 1e-6)
    stride, (first, last) = schedule.step_at(settings["every_ett"]), settings["span_ett"]
    first_step, last_step = (schedule.step_at(time) // stride * stride for time in (first, last))
    rounds = np.arange(schedule.ett(first_step), last, settings["period_ett"])
    times = np.add.outer(rounds, pattern.time_ett - pattern.time_ett[0]).ravel()

    # Each row moves on to a stored frame. The last before an output move on to that, where a trial can start.
    stored = np.union1d(schedule.samples(0, last_step), schedule.snapshots(0, last_step))
    places = np.searchsorted([schedule.ett(step) for step in stored], times - 1e-6)
    (inside,) = np.nonzero(places < len(stored))
    rows, steps = pattern[inside % len(pattern)], stored[places[inside]].astype(int)
    outputs = -(-steps // stride) * stride
    steps = np.where(steps == steps[np.searchsorted(outputs, outputs, "right") - 1], outputs, steps)

    values, times = rows.error_std * np.random.default_rng(settings["seed"]).standard_normal(len(rows)), 0.0 * steps
    for step in np.unique(steps).tolist():
        now = steps == step
        values[now] += measure(
            record.frame(step), rows.x[now], rows.y[now], rows.component[now], record.basin, rows.layer[now]
        )
        times[now] = schedule.ett(step)
    analyses.write_observations(output, settings, replace(rows, time_ett=times, value=values), times)


if __name__ == "__main__":
    run_job(main)
