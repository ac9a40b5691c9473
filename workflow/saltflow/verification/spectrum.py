"""EOF spectra of the calibration period and, for comparison with the paper alone, of the whole record."""

import numpy as np
import xarray as xr

from saltflow.calibration.eofs import decompose
from saltflow.calibration.modes import Modes, count_modes
from saltflow.files.netcdf import describing
from saltflow.files.product import coordinates, described
from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.model.physics import ETT

VARIANCE_LEVELS = (0.5, 0.7, 0.9)
LEADING_MODES = 4


def summarise_modes(
    modes: Modes, divergence_free_share: float, whole_record: Array, basin: Basin | None = None
) -> xr.Dataset:
    basin = Basin.of(modes.zeta, basin)
    spectra = {
        "": ("mode", modes.eigenvalues, "calibration period"),
        "_whole": ("mode_whole", decompose(whole_record, basin)[0], "whole record"),
    }
    variables, axes = {}, coordinates(**basin.axes)
    for suffix, (dimension, eigenvalues, period) in spectra.items():
        axes[dimension] = described(dimension, np.arange(1, len(eigenvalues) + 1), f"mode number, {period}")
        variables[f"variance_share{suffix}"] = described(
            dimension, eigenvalues / eigenvalues.sum(), f"share of variance, {period}"
        )
        counts = [count_modes(eigenvalues, level) for level in VARIANCE_LEVELS]
        variables[f"modes_needed{suffix}"] = described("variance", counts, f"modes that hold the variance, {period}")
    leading = modes.zeta[:LEADING_MODES]
    weights = basin.weights / basin.weights[basin.weights > 0].mean()
    counted = (whole_record * np.sqrt(weights).astype(whole_record.dtype)).reshape(
        len(whole_record), 2, -1, basin.cells + 1
    )
    values = 2 * len(whole_record) * np.count_nonzero(weights)
    speed = np.sqrt(2 * np.einsum("scyx,scyx->", counted, counted) / values / modes.step)
    variables |= {
        "correlation_ett": described("mode", modes.correlation_times / ETT, "correlation time, in eddy turnover times"),
        "zeta": described(("leading_mode", *basin.axes), leading, "streamfunction of the mode"),
        "divergence_free_share": described((), divergence_free_share, "share of the variance that zeta keeps"),
        "unresolved_speed": described((), speed, "root mean square unresolved speed, whole record"),
        "samples_whole": described((), len(whole_record), "number of samples in the whole record"),
    }
    axes["variance"] = described("variance", VARIANCE_LEVELS, "share of the variance")
    axes["leading_mode"] = described("leading_mode", np.arange(1, len(leading) + 1), "mode number")
    return xr.Dataset(variables, axes, describing(basin))
