"""An additive Gaussian error of the model, sized from the innovations and conditioned on the observations exactly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from saltflow.geometry.grid import Array

_VARIANCES_TRIED = np.append(0.0, np.logspace(-8, 1, 91))


@dataclass(frozen=True)
class ModelError:
    """The error is `size` times a sum of patterns, each with a standard normal weight."""

    seen: Array  # [observation, pattern]: what each pattern adds to the observed values
    add: Callable[[Array, Array], Array]  # states, [member, pattern] weights -> states
    size: float | None = None  # None is the size that makes the innovations most likely


class Misfit:
    """The Gaussian law of `[member, observation]` innovations: observation error plus model error, if there is any."""

    def __init__(self, variances: Array, error: ModelError | None, innovations: Array) -> None:
        self._deviations = np.sqrt(variances)
        self._seen = np.zeros((len(variances), 0)) if error is None else error.seen / self._deviations[:, None]
        self._axes, self._gains = _principal_axes(self._seen)
        self.size = 0.0
        if error is not None:
            self.size = self._likeliest_size(innovations) if error.size is None else error.size

    def _likeliest_size(self, innovations: Array) -> float:
        white = innovations / self._deviations
        added = np.outer(self._gains, _VARIANCES_TRIED)
        explained = np.square(white @ self._axes) @ (added / (1 + added))
        logs = (explained - np.square(white).sum(axis=1, keepdims=True) - np.log1p(added).sum(axis=0)) / 2
        return float(np.sqrt(_VARIANCES_TRIED[np.logaddexp.reduce(logs, axis=0).argmax()]))

    def _solve(self, white: Array) -> Array:
        added = self.size**2 * self._gains
        return white - (white @ self._axes * (added / (1 + added))) @ self._axes.T

    def log_likelihood(self, innovations: Array) -> Array:
        white = innovations / self._deviations
        return -(white * self._solve(white)).sum(axis=1) / 2

    def draw(self, innovations: Array, random: np.random.Generator) -> Array:
        """`[member, pattern]` weights of the model error, given each member's innovations."""
        prior = self.size * random.standard_normal((len(innovations), self._seen.shape[1]))
        white = innovations / self._deviations - prior @ self._seen.T - random.standard_normal(innovations.shape)
        return prior + self.size**2 * self._solve(white) @ self._seen


def _principal_axes(seen: Array) -> tuple[Array, Array]:
    """Orthonormal `[observation, axis]` directions, and the variance that the patterns give each."""
    wide = seen.shape[0] <= seen.shape[1]
    gains, axes = np.linalg.eigh(seen @ seen.T if wide else seen.T @ seen)
    kept = gains > 1e-12 * gains.max(initial=0)
    return axes[:, kept] if wide else seen @ axes[:, kept] / np.sqrt(gains[kept]), gains[kept]
