"""Run one member of an ensemble."""

from pathlib import Path

from saltflow.assimilation.launch import state_at_start
from saltflow.campaign.launch.job import Settings, run_job
from saltflow.ensemble.noise import Identity
from saltflow.files import amplitude, particle, truth
from saltflow.files.boundary import for_member, under_wind


def main(
    settings: Settings,
    target: Path,
    history: Path | None,
    calibration: Path | None,
    fit: Path | None,
    analysis: Path | None,
    tracked: Path | None,
    lead_in: Path | None,
    winds: list[Path],
    past_winds: list[Path],
    output: Path,
) -> None:
    every_ett = settings["every_ett"]
    psi, vorticity = truth.read_snapshots(target, every_ett)
    model = particle.read_forecaster(settings, target, calibration, history)
    analysed = particle.read_analysed(analysis, settings["member"], settings["start_ett"]) if analysis else None
    if tracked:
        model.method = amplitude.read_for_start(tracked, model.method)
    if fit:
        model.method = model.method.scaled_by(amplitude.read(fit), analysed[1] if analysed else psi[0], model.basin)
    identity = Identity(settings["seed"], settings["start_ett"], settings["member"])
    edges = truth.read_boundary(target, lead_in) if lead_in else truth.read_boundary(target)
    boundary = under_wind(edges, winds, target)
    state = state_at_start(model, identity, *analysed, boundary) if analysed else None
    boundary = for_member(settings, identity, every_ett * (len(psi) - 1), boundary, history, past_winds)
    states = model.run(psi[0], identity, every_ett, len(psi) - 1, state, boundary)
    particle.write(
        output,
        settings,
        every_ett,
        model.method.amplitude,
        (psi, vorticity),
        states,
        lambda: model.watch.counts(),  # the watch is made when the run begins
        model.basin,
    )


if __name__ == "__main__":
    run_job(main)
