"""Calibrate the noise modes of one resolution."""

from pathlib import Path

from saltflow.calibration.eofs import calibrate
from saltflow.campaign.job import run_job
from saltflow.campaign.stages.calibration import CalibrationSettings
from saltflow.files import displacements, modes


def main(settings: CalibrationSettings, samples: Path, output: Path) -> None:
    result = calibrate(*displacements.read_with_interval(samples))
    modes.write(output, settings, result.modes, result.xi, result.divergence_free_share)


if __name__ == "__main__":
    run_job(main)
