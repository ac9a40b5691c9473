"""Run one member of an ensemble."""

from pathlib import Path

from saltflow.assimilation.launch import state_at_start
from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.member import ParticleSettings
from saltflow.ensemble.forecasting import Forecaster, Method, solver_for
from saltflow.ensemble.noise import Identity
from saltflow.files import amplitude, analysed_member, modes, particle, substeps, truth


def main(
    settings: ParticleSettings,
    target: Path,
    history: Path | None,
    calibration: Path | None,
    fit: Path | None,
    analysis: Path | None,
    tracked: Path | None,
    output: Path,
) -> None:
    psi, vorticity = truth.read_snapshots(target, settings["every_ett"])
    method = Method(**settings["method"])
    analysed = analysed_member.read(analysis, settings["member"], settings["start_ett"]) if analysis else None
    if tracked:
        method = amplitude.read_for_start(tracked, method)
    if fit:
        method = method.scaled_by(amplitude.read(fit), analysed[1] if analysed else psi[0])
    physics = truth.read_physics(target, settings["damping"], settings["beta"], settings["step_scale"])
    solver = solver_for(psi[0], physics, settings["engine"], settings["precision"])
    noise_modes = modes.read(calibration, settings["variance"] or 1.0, solver.dtype) if calibration else None
    forecaster = Forecaster(
        solver, settings["step_scale"], method, noise_modes, truth.History(history) if history else None
    )
    identity = Identity(settings["seed"], settings["start_ett"], settings["member"])
    state = state_at_start(forecaster, identity, *analysed) if analysed else None
    states = forecaster.run(psi[0], identity, settings["every_ett"], len(psi) - 1, state)
    particle.write(
        output,
        settings,
        settings["every_ett"],
        method.amplitude,
        (psi, vorticity),
        states,
        lambda: substeps.attributes(forecaster.watch),
    )


if __name__ == "__main__":
    run_job(main)
