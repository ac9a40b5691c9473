"""Run one member from the last analysis, or from today's frame."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.ensemble.boundary import Boundary
from saltflow.ensemble.noise import Identity
from saltflow.files import amplitude, particle, truth
from saltflow.files.boundary import for_member, under_wind


def main(
    settings: Settings,
    analysis: Path | None,
    frames: Path | None,
    history: Path,
    calibration: Path | None,
    fit: Path | None,
    edges: Path | None,
    winds: list[Path],
    past_winds: list[Path],
    output: Path,
) -> None:
    model, known = particle.read_forecaster(settings, history, calibration), []
    if frames:
        time, start, given = particle.read_start(frames, history, model.method.filter, *settings["span_ett"])
        known += [given] if given else []
    if analysis:
        time, start = particle.read_analysed(analysis, settings["member"])
    if edges and (earlier := truth.read_boundary(edges)):
        known.insert(0, earlier.until(time))
    if fit:
        model.method = model.method.scaled_by(amplitude.read(fit), start, model.basin)
    identity = Identity(settings["seed"], time, settings["member"])
    every_ett, outputs = settings["every_ett"], settings["outputs"]
    given = under_wind(Boundary.joined(known) if known else None, winds, history)
    boundary = for_member(settings, identity, every_ett * outputs, given, history, past_winds)
    states = model.run(start, identity, every_ett, outputs, boundary=boundary)
    particle.write_outlook(output, settings, model.basin, time, every_ett, states)


if __name__ == "__main__":
    run_job(main)
