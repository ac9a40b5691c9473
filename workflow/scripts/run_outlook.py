"""Run one member from the last analysis."""

from pathlib import Path

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.outlook import OutlookSettings
from saltflow.ensemble.forecasting import Forecaster, Method, solver_for
from saltflow.ensemble.noise import Identity
from saltflow.files import amplitude, analysed_member, modes, outlook, truth


def main(
    settings: OutlookSettings, analysis: Path, history: Path, calibration: Path | None, fit: Path | None, output: Path
) -> None:
    time, start = analysed_member.read(analysis, settings["member"])
    method = Method(**settings["method"])
    if fit:
        method = method.scaled_by(amplitude.read(fit), start)
    physics = truth.read_physics(history, settings["damping"], settings["beta"], settings["step_scale"])
    solver = solver_for(start, physics, settings["engine"], settings["precision"])
    noise = modes.read(calibration, settings["variance"] or 1) if calibration else None
    states = Forecaster(solver, settings["step_scale"], method, noise, None).run(
        start, Identity(settings["seed"], time, settings["member"]), settings["every_ett"], settings["outputs"]
    )
    outlook.write_member(output, settings, time, settings["every_ett"], states)


if __name__ == "__main__":
    run_job(main)
