"""Fit an ensemble's noise amplitude from hindcasts inside the calibration period."""

from pathlib import Path
from typing import Any

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.ensemble import AmplitudeSettings
from saltflow.ensemble.forecasting import Method
from saltflow.ensemble.hindcast import fit_amplitude
from saltflow.ensemble.tracking import track_amplitude
from saltflow.files import amplitude, modes, truth


def main(settings: AmplitudeSettings, history: Path, calibration: Path, output: Path) -> None:
    fitter: Any = track_amplitude if settings["tracked"] else fit_amplitude
    fit = fitter(
        truth.read_snapshots(history, settings["every_ett"])[0],
        modes.read(calibration, settings["variance"] or 1.0),
        Method(**settings["method"]),
        every_ett=settings["every_ett"],
        history=truth.History(history),
        physics=truth.read_physics(history, settings["damping"], settings["beta"], settings["step_scale"]),
        seed=settings["seed"],
        engine=settings["engine"],
        precision=settings["precision"],
        **settings["hindcast"],
    )
    print(f"{fit.law}; spread over error by lead {fit.spread_over_error[-1].round(2)}")
    if settings["tracked"]:
        amplitude.write_tracking(output, settings, fit)
    else:
        amplitude.write(output, settings, fit.law, fit.amplitudes, fit.lead_ett, fit.spread_over_error)


if __name__ == "__main__":
    run_job(main)
