"""Put an ensemble's noise modes on the source's own grid, in its units."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.ensemble.amplitude import AMPLITUDE_BOUNDS
from saltflow.files import amplitude, modes, netcdf, source_index, warnings
from saltflow.products import product
from saltflow.sources.export import noise_modes


def main(settings: Settings, index: Path, calibration: Path, fit: Path | None, output: Path) -> None:
    points, coarse = source_index.read_points(index), netcdf.read_basin(calibration)
    factor = amplitude.read(fit).amplitude if fit else settings["amplitude"] or 1.0
    exported = noise_modes(points, modes.read(calibration, settings["variance"]), factor, settings["noise"], coarse)
    doubt = (
        f"The amplitude fitted for {output.name} stopped at its limit, {factor:g} times the measured noise. It stands "
        "for the model's own error, so do not drive another model with it; `amplitude: 1` gives the noise as measured."
    )
    at_limit = bool(fit) and factor >= 0.999 * AMPLITUDE_BOUNDS[1]
    product.write(output, "noise", settings, exported.assign_attrs(warnings.attributes([doubt] if at_limit else [])))


if __name__ == "__main__":
    run_job(main)
