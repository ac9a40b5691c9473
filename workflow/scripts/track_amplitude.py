"""Scale an ensemble's tracked amplitude for one start, from the truth that leads up to it."""

from pathlib import Path

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.member import ModelSettings
from saltflow.ensemble.forecasting import Forecaster, Method, solver_for
from saltflow.files import amplitude, modes, truth


def main(settings: ModelSettings, recent: Path, calibration: Path, fit: Path, output: Path) -> None:
    truths = truth.read_snapshots(recent, settings["every_ett"])[0]
    physics = truth.read_physics(recent, settings["damping"], settings["beta"], settings["step_scale"])
    solver = solver_for(truths, physics, settings["engine"], settings["precision"])
    noise_modes = modes.read(calibration, settings["variance"] or 1.0, solver.dtype)
    method = Method(**settings["method"] | {"start": "exact"})
    forecaster = Forecaster(solver, settings["step_scale"], method, noise_modes, None)
    amplitude.write_for_start(output, settings, amplitude.read_tracking(fit).method_for(forecaster, truths))


if __name__ == "__main__":
    run_job(main)
