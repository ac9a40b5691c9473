"""From smoothed coarse streamfunctions to the flow itself, and what a coarse grid cannot hold of that."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from saltflow.calibration.coarse import coarse_grain
from saltflow.model.basin import Basin
from saltflow.model.grid import Array

UNSMOOTHED = ("u", "v", "streamfunction")  # the first axis of every flow here
_OFFSETS = (-2 / 3, -1 / 3, 0, 1 / 3, 2 / 3)  # in coarse cells


def _stacked(basin: Basin, streamfunction: Array) -> Array:
    velocity = basin.velocity(streamfunction, along_walls=True)
    return np.stack([*np.moveaxis(velocity, -3, 0), streamfunction])


def flow_of_record(fine: Basin, streamfunction: Array, cells: int) -> Array:
    """The record's own flow, unsmoothed, at the vertices of the basin `cells` across."""
    return fine.resample(_stacked(fine, streamfunction), cells)


def interpolated(basin: Basin, fields: Array, positions: Array, height: float) -> Array:
    """`Basin.sample`, for fields with any leading axes."""
    values = basin.sample(fields.reshape(-1, *fields.shape[-2:]), positions, height)
    return values.reshape(*fields.shape[:-2], *np.shape(positions)[1:])


@dataclass(frozen=True)
class Unsmoother:
    """Undoes the smoothing of this `kind` on a coarse `basin`, whose rows fill the record's `height`."""

    basin: Basin
    kind: str
    height: float
    unresolved: Array  # the variance of what the grid cannot hold of the flow, at each vertex

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        """The matrices that give u from a column of a streamfunction, and v from a row, as a filter's stations do.

        They are exact for the basin's waves; differences between vertices would smooth the velocity again.
        """
        basin, (of_y, of_x) = self.basin, np.indices(self.basin.waves.stiffness.shape[-2:])

        def derivative(x: Array, y: Array, waves: Array, variable: str) -> Array:
            velocity, psi = (
                basin.waves.stations(x, y, np.full(len(x), name == "u"), np.full(len(x), name == "v"), self.height)
                for name in (variable, "streamfunction")
            )
            return velocity.waves(waves) @ np.linalg.pinv(psi.waves(waves))

        x, y = basin.axes["x"], basin.axes["y"] * self.height / basin.height
        to_u = derivative(np.full_like(y, 0.5), y, of_x == 0, "u")
        return to_u, derivative(x, np.full_like(x, self.height / 2), of_y == 0, "v")

    def flow(self, smoothed: Array) -> Array:
        """`[variable, ..., y, x]`, from smoothed streamfunctions `[..., y, x]`."""
        psi, (to_u, to_v) = self.basin.deconvolve(smoothed, self.kind), self._derivatives
        return np.stack([to_u @ psi, psi @ to_v.T, psi])

    def uncertainty(self, variance: Array, members: int) -> Array:
        """The standard error of the members' mean as an estimate of the flow, from their sample `variance`."""
        unresolved = np.expand_dims(self.unresolved, tuple(range(1, 1 + variance.ndim - self.unresolved.ndim)))
        return np.sqrt((1 + 1 / members) * variance + unresolved)


def measure_unsmoother(fine: Basin, frames: Iterable[Array], cells: int, kind: str) -> Unsmoother:
    """Smooths and unsmooths each fine frame, and takes the mean square of what is lost around each coarse vertex.

    Users read a field between its vertices too, so the loss includes that of linear interpolation.
    """
    coarse = fine.coarser(cells)
    plain, squares, count = Unsmoother(coarse, kind, fine.height, np.zeros(())), np.zeros(()), 0
    for frame in frames:
        estimate = plain.flow(coarse_grain(frame, cells, kind, basin=fine))
        lost = _stacked(fine, frame) - interpolated(coarse, estimate, fine.vertices, fine.height)
        squares, count = squares + np.square(lost), count + 1
    offsets = np.array(list(product(_OFFSETS, repeat=2)))
    around = [
        interpolated(fine, squares / count, coarse.vertices + offset[:, None, None] / cells, coarse.height)
        for offset in offsets
    ]
    return replace(plain, unresolved=np.average(around, axis=0, weights=(1 - np.abs(offsets)).prod(axis=1)))
