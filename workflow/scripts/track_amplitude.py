"""Scale an ensemble's tracked amplitude for one start, from the truth that leads up to it."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import amplitude, boundary, particle, truth


def main(settings: Settings, recent: Path, calibration: Path, fit: Path, winds: list[Path], output: Path) -> None:
    truths = truth.read_snapshots(recent, settings["every_ett"])[0]
    exact = {**settings, "method": settings["method"] | {"start": "exact"}}
    model = particle.read_forecaster(exact, recent, calibration)
    given = boundary.read_over(recent, winds, settings["every_ett"] * (len(truths) - 1))
    method = amplitude.read_tracking(fit).method_for(model, truths, given)
    amplitude.write_for_start(output, settings, method)


if __name__ == "__main__":
    run_job(main)
