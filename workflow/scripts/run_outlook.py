"""Run one member from the last analysis."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.ensemble.noise import Identity
from saltflow.files import amplitude, particle, truth
from saltflow.files.boundary import under_wind


def main(
    settings: Settings,
    analysis: Path,
    history: Path,
    calibration: Path | None,
    fit: Path | None,
    edges: Path | None,
    winds: list[Path],
    output: Path,
) -> None:
    time, start = particle.read_analysed(analysis, settings["member"])
    model = particle.read_forecaster(settings, history, calibration)
    if fit:
        model.method = model.method.scaled_by(amplitude.read(fit), start, model.basin)
    identity = Identity(settings["seed"], time, settings["member"])
    boundary = truth.read_boundary(edges) if edges else None
    boundary = under_wind(boundary.until(time) if boundary else None, winds, history)
    if boundary:
        boundary = (boundary if settings.get("edges") == "given" else boundary.until(time)).since(time)
    states = model.run(start, identity, settings["every_ett"], settings["outputs"], boundary=boundary)
    particle.write_outlook(output, settings, model.basin, time, settings["every_ett"], states)


if __name__ == "__main__":
    run_job(main)
