"""From Lagrangian displacements to noise modes, by empirical orthogonal functions (EOFs)."""

from dataclasses import dataclass

import numpy as np

from saltflow.calibration.modes import Modes
from saltflow.conventions import model_units
from saltflow.errors import InputError
from saltflow.geometry import checks
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array, to_corners

MIN_SAMPLES = 4
# A lag-one correlation outside these bounds cannot be told from none, or from one, in a record of any usual length.
_CORRELATION_BOUNDS = (0.01, 0.999)


@dataclass(frozen=True)
class Calibration:
    """The noise `modes`, and the EOFs `xi` that they come from: `[mode, (x, y), *shape]`, times their deviations.

    `divergence_free_share` is how much of the EOFs' squared L2 norm the modes' streamfunctions keep.
    """

    modes: Modes
    xi: Array
    divergence_free_share: float


def decompose(samples: Array, basin: Basin | None = None) -> tuple[Array, Array, Array]:
    """Eigenvalues, unit-variance principal components `[sample, mode]` and the anomalies `[sample, value]`.

    Works on the sample-by-sample Gram matrix, never on the covariance in space. With a `basin`, only water
    counts, and each layer by its share of the depth, so that the variance is a kinetic energy.
    """
    count = len(samples)
    anomalies = (samples - samples.mean(axis=0)).reshape(count, -1)
    gram = basin.inner_products(anomalies.reshape(samples.shape)) if basin else anomalies @ anomalies.T
    eigenvalues, vectors = np.linalg.eigh(gram / (count - 1))
    if not eigenvalues[-1] > 1e-24 * np.square(samples[0]).sum():
        raise InputError(
            "the displacements do not vary in time, so there is no noise to calibrate; is the flow steady?"
        )
    order = np.flatnonzero(eigenvalues > 1e-12 * eigenvalues[-1])[::-1]
    components = vectors[:, order] * np.sqrt(count - 1)
    # An eigenvector's sign is arbitrary; fixing it gives the same members whatever library computed it.
    largest = components[np.abs(components).argmax(axis=0), np.arange(len(order))]
    return eigenvalues[order], components * np.sign(largest), anomalies


def correlation_times(components: Array, interval: float) -> Array:
    """The e-folding time of each principal component, from its lag-one autocorrelation."""
    correlation = (components[1:] * components[:-1]).sum(axis=0) / np.square(components).sum(axis=0)
    return -interval / np.log(np.clip(correlation, *_CORRELATION_BOUNDS))


def calibrate(displacements: Array, step: float, interval: float, *, basin: Basin | None = None) -> Calibration:
    """Noise modes, from the empirical orthogonal functions (EOFs) of what a coarse flow misses.

    - `displacements`: `[sample, (x, y), *shape]` on the coarse `basin`, as `displacement` gives them; at least 4.
      What they hold inland is ignored. With layers, each mode spans them all.
    - `step`: the time over which each was measured, in time units.
    - `interval`: the time from one sample to the next, in time units.
    """
    model_units.check(step=step)
    shape = np.shape(displacements)
    if len(shape) < 4 or shape[0] < MIN_SAMPLES:
        raise InputError(f"displacements must be [sample, 2, y, x] with at least {MIN_SAMPLES} samples, not {shape}")
    basin = Basin.of(displacements, basin)
    if basin.wet is not None:
        displacements = basin.masked(np.ma.filled(displacements, np.nan), 0.0)
    samples = checks.finite_array("displacements", displacements, (shape[0], 2, *basin.shape))
    step, interval = checks.real_number("step", step), checks.real_number("interval", interval)
    eigenvalues, components, anomalies = decompose(samples, basin)
    xi = (components.T @ anomalies / (len(samples) - 1)).reshape(-1, *shape[1:])
    zeta = np.stack([basin.nearest_streamfunction(mode) for mode in xi])
    whole = sum(basin.norm(to_corners(component)) ** 2 for mode in xi for component in mode)
    modes = Modes(zeta, eigenvalues, correlation_times(components, interval), step)
    return Calibration(modes, xi, sum(2 * basin.kinetic_energy(mode) for mode in zeta) / whole)
