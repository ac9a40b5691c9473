"""Fit an ensemble's noise amplitude from trial forecasts inside the calibration period."""

from pathlib import Path
from typing import Any

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.ensemble.amplitude import Hindcasts, fit_to, track_on
from saltflow.ensemble.outside import Foresight
from saltflow.files import amplitude, boundary, particle, truth


def main(settings: Settings, history: Path, calibration: Path, winds: list[Path], output: Path) -> None:
    model, every_ett = particle.read_forecaster(settings, history, calibration, history), settings["every_ett"]
    truths = truth.read_snapshots(history, every_ett)[0]
    given = boundary.read_over(history, winds, every_ett * (len(truths) - 1))
    outside: Settings = {"boundary": given, "foresight": Foresight.of(settings)}
    hindcasts = Hindcasts(model, truths, every_ett, seed=settings["seed"], **outside, **settings["hindcast"])
    fit: Any = (track_on if settings["tracked"] else fit_to)(hindcasts)
    print(f"{fit.law}; spread over error by lead {fit.spread_over_error[-1].round(2)}")
    if settings["tracked"]:
        amplitude.write_tracking(output, settings, fit)
    else:
        amplitude.write(output, settings, fit.law, fit.amplitudes, fit.lead_ett, fit.spread_over_error)


if __name__ == "__main__":
    run_job(main)
