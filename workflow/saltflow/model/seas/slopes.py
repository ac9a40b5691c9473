"""A streamfunction's slopes in any basin, by a sine series along each stretch of water from shore to shore."""

from collections import defaultdict
from functools import cache, lru_cache

import numpy as np

from saltflow.model.grid import Array
from saltflow.model.seas.coasts import Coasts


@cache
def _between_shores(edges: int) -> Array:
    """The matrix that differentiates the line between the ends, plus a sine series for the rest."""
    places, numbers = np.arange(edges + 1), np.pi * np.arange(1, edges) / edges
    matrix = np.cos(np.outer(places, numbers)) * numbers @ np.sin(np.outer(numbers, places)) * 2 / edges
    of_line = (1 - matrix @ places) / edges
    matrix[:, -1] += of_line
    matrix[:, 0] -= matrix.sum(axis=1)
    return matrix


@cache
def _round_a_channel(edges: int) -> Array:
    """The same by a Fourier series. The last vertex repeats the first."""
    factors = 2j * np.pi * np.fft.fftfreq(edges)[:, None]
    matrix = np.fft.ifft(factors * np.fft.fft(np.eye(edges), axis=0), axis=0).real
    return np.pad(np.vstack([matrix, matrix[:1]]), [(0, 0), (0, 1)])


class Slopes:
    """Differences of neighbouring vertices would smooth the flow; these are exact for the waves that fit a stretch."""

    def __init__(self, coasts: Coasts, along: str) -> None:
        self._periodic, self._turned = coasts.periodic and along == "x", along == "y"
        beside = (coasts.sea.T if self._turned else coasts.sea)[:, 1:-1]
        count, stretches = beside.shape[1], defaultdict(list)
        for line, is_open in enumerate(beside[:-1] & beside[1:]):  # the edges with water on both sides
            if self._periodic and is_open.all():
                stretches[_round_a_channel, count].append((line, 0))
                continue
            shift = int(is_open.argmin()) if self._periodic else 0
            ends = np.flatnonzero(np.diff(np.pad(np.roll(is_open, -shift), 1)))
            for first, last in ends.reshape(-1, 2):
                stretches[_between_shores, int(last - first)].append((line, first + shift))
        self._groups = []
        for (matrix_for, edges), found in stretches.items():
            lines, firsts = np.transpose(found)[..., None]
            places = firsts + np.arange(edges + 1)
            self._groups.append((lines, places % count if self._periodic else places, matrix_for(edges)))

    def of(self, streamfunction: Array) -> Array:
        """The change over one cell, at each vertex of `[..., y, x]`. It is zero inland, and along a shore."""
        psi = streamfunction.swapaxes(-1, -2) if self._turned else streamfunction
        slopes = np.zeros(psi.shape)
        for lines, places, matrix in self._groups:
            slopes[..., lines, places] = psi[..., lines, places] @ matrix.T
        if self._periodic:
            slopes[..., -1] = slopes[..., 0]
        return slopes.swapaxes(-1, -2) if self._turned else slopes


@lru_cache(maxsize=4)
def slopes_in(coasts: Coasts) -> tuple[Slopes, Slopes]:
    """Along y, and along x."""
    return Slopes(coasts, "y"), Slopes(coasts, "x")
