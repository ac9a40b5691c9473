"""From smoothed coarse streamfunctions to the flow itself, and what a coarse grid cannot hold of that."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from saltflow.calibration.coarse import coarse_grain
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array

UNSMOOTHED = ("u", "v", "streamfunction")  # the first axis of every flow here
_OFFSETS = (-2 / 3, -1 / 3, 0, 1 / 3, 2 / 3)  # in coarse cells


def current(basin: Basin, streamfunction: Array) -> Array:
    """The velocity of a fine flow, which runs along each shore."""
    velocity = basin.velocity(streamfunction, along_walls=True)
    if basin.wet is not None:  # round the tip of a headland the flow is at its fastest, and has both components
        wet = np.pad(np.pad(basin.wet, [(0, 0), (1, 1)], "wrap" if basin.periodic else "constant"), [(1, 1), (0, 0)])
        tips = np.sum([wet[1:, 1:], wet[1:, :-1], wet[:-1, 1:], wet[:-1, :-1]], axis=0) == 3
        velocity = np.where(tips, basin.velocity(streamfunction), velocity)
    return velocity


def _stacked(basin: Basin, streamfunction: Array) -> Array:
    velocity = np.moveaxis(current(basin, streamfunction), -1 - len(basin.shape), 0)
    return np.stack([*velocity, basin.levelled(streamfunction)])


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

    def flow(self, smoothed: Array) -> Array:
        """`[variable, ..., y, x]`, from smoothed streamfunctions `[..., y, x]`. It leaves out an imposed flow."""
        basin = self.basin
        psi = basin.deconvolve(smoothed, self.kind)
        return np.stack([*np.moveaxis(basin.sharp_velocity(psi, self.height), -1 - len(basin.shape), 0), psi])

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
