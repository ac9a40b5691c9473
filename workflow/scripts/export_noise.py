"""Put an ensemble's noise modes on the source's own grid, in its units."""

from pathlib import Path

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.export import NoiseSettings
from saltflow.files import amplitude, modes, product, source_index
from saltflow.sources.export import noise_modes
from saltflow.sources.series import Series


def main(settings: NoiseSettings, index: Path, calibration: Path, fit: Path | None, output: Path) -> None:
    flow = Series(source_index.read(index), settings["source"]).flow
    factor = amplitude.read(fit).amplitude if fit else settings["amplitude"] or 1.0
    exported = noise_modes(flow, modes.read(calibration, settings["variance"]), factor, settings["noise"])
    product.write(output, "noise", settings, exported)


if __name__ == "__main__":
    run_job(main)
