"""Calibrate the noise modes of one resolution."""

from pathlib import Path

from saltflow.calibration.eofs import calibrate
from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import modes, netcdf
from saltflow.model.physics import ETT


def main(settings: Settings, samples: Path, output: Path) -> None:
    values, step, times_ett = modes.read_displacements(samples)
    basin = netcdf.read_basin(samples)
    result = calibrate(values, step, ETT * (times_ett[1] - times_ett[0]), basin=basin)
    modes.write(output, settings, result.modes, result.xi, result.divergence_free_share, basin)


if __name__ == "__main__":
    run_job(main)
