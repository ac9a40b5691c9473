"""Collect the EOF spectra and leading modes of one resolution."""

from pathlib import Path

import numpy as np

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import modes, netcdf
from saltflow.products import product
from saltflow.products.noise import summarise_modes


def main(settings: Settings, calibration: Path, samples: list[Path], output: Path) -> None:
    whole_record = np.concatenate([modes.read_displacements(path)[0] for path in samples])
    share, basin = modes.read_divergence_free_share(calibration), netcdf.read_basin(calibration)
    summary = summarise_modes(modes.read(calibration), share, whole_record, basin)
    product.write(output, "modes summary", settings, summary)


if __name__ == "__main__":
    run_job(main)
