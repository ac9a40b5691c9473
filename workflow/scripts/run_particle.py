"""Run one member of an ensemble."""

from pathlib import Path

from saltflow.campaign.job import Settings, run_job
from saltflow.ensemble.forecasting import Forecaster, Method
from saltflow.ensemble.noise import Identity
from saltflow.files import amplitude, modes, particle, truth
from saltflow.model.solver import Solver


def main(
    settings: Settings, target: Path, history: Path | None, calibration: Path | None, fit: Path | None, output: Path
) -> None:
    psi, vorticity = truth.read_snapshots(target, settings["every_ett"])
    method = Method(**settings["method"])
    if fit:
        method = method.scaled_by(amplitude.read(fit), psi[0])
    solver = Solver(settings["cells"], settings["engine"], settings["damping"], forcing=truth.read_forcing(target))
    noise_modes = modes.read(calibration, settings["variance"]) if calibration else None
    forecaster = Forecaster(
        solver, settings["step_scale"], method, noise_modes, truth.History(history) if history else None
    )
    identity = Identity(settings["seed"], settings["start_ett"], settings["member"])
    states = forecaster.run(psi[0], identity, settings["every_ett"], len(psi) - 1)
    particle.write(output, settings, settings["every_ett"], method.amplitude, (psi, vorticity), states)


if __name__ == "__main__":
    run_job(main)
