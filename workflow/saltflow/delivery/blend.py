"""The blend of an ensemble with what statistics knows: the mean flow, the start, and the start's fine detail."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from saltflow.calibration.coarse import coarse_grain
from saltflow.ensemble.boundary import between
from saltflow.geometry import inversion
from saltflow.geometry.basin import Basin
from saltflow.geometry.coasts import Coasts
from saltflow.geometry.grid import Array
from saltflow.geometry.places import COASTAL_CELLS

TERMS = ("model", "start", "detail")  # the anomalies that are weighted


def _spline(coarse: int, fine: int, *, periodic: bool = False) -> Array:
    """`[fine vertex, coarse vertex]` along one axis."""
    values = np.eye(coarse + 1)
    if periodic:
        values[-1] = values[0]
    spline = CubicSpline(np.linspace(0, 1, coarse + 1), values, bc_type="periodic" if periodic else "not-a-knot")
    return np.asarray(spline(np.linspace(0, 1, fine + 1)))


def _along_coasts(coasts: Coasts, flow: Array) -> Array:
    """Each coast takes its shore's mean. What crossed it is led round it, by a flow with no vorticity."""
    shores = [coasts.water & (coasts.of_vertices == coast) for coast in range(coasts.count)]
    if not shores:
        return flow
    sealed = coasts.sealed(flow, np.stack([flow[..., shore].mean(axis=-1) for shore in shores], axis=-1))
    if not coasts.has_land:
        return sealed
    step = sealed - flow  # zero in open water
    load = np.where(coasts.free, coasts.around(step), -step * coasts.around(1.0 * coasts.free))
    return np.asarray(sealed + inversion.held(coasts, 0.0)(load))


def by_layer(factors: Array, fields: Array) -> Array:
    """`fields[..., y, x]`, times `factors` that have their last leading axes."""
    return np.asarray(np.asarray(factors)[..., None, None] * fields)


@dataclass(frozen=True)
class Grids:
    """The `fine` basin, and the `coarse` one on which members run after smoothing of this `kind`."""

    fine: Basin
    coarse: Basin
    kind: str

    @cached_property
    def _splines(self) -> tuple[Array, Array]:
        fine, coarse = self.fine, self.coarse
        return _spline(coarse.rows, fine.rows), _spline(coarse.cells, fine.cells, periodic=fine.periodic)

    def coarsened(self, flow: Array) -> Array:
        return coarse_grain(flow, self.coarse.cells, self.kind, basin=self.fine)

    def refined(self, smoothed: Array) -> Array:
        """The fine streamfunctions that coarse, smoothed ones stand for. They cross none of the fine coasts."""
        along_y, along_x = self._splines
        flow = along_y @ self.coarse.deconvolve(smoothed, self.kind) @ along_x.T
        return _along_coasts(self.fine.coasts, flow)

    @cached_property
    def zones(self) -> dict[str, Array]:
        """Masks of the fine open water. Walls count as coasts, and a zone that is empty is left out."""
        near = self.fine.near_coast(round(COASTAL_CELLS * self.fine.cells / self.coarse.cells))
        water = self.fine.open_water & (np.arange(self.fine.cells + 1) < self.fine.cells)  # a channel's seam, once
        masks = {"all": water, "coast": water & near, "offshore": water & ~near}
        return {name: mask for name, mask in masks.items() if mask.any()}

    def mean_by_zone(self, squares: Array) -> Array:
        """`[..., zone, (layer)]`, from a field for each component of velocity, `[..., (u, v), *shape]`."""
        axis = -1 - len(self.fine.shape)
        means = [squares.mean(axis=axis)[..., mask].mean(axis=-1) for mask in self.zones.values()]
        return np.stack(means, axis + 2)

    def mean_square(self, flows: Array) -> Array:
        """`[zone, (layer)]`: of one component of velocity, over all the fine streamfunctions `flows`."""
        return np.asarray(np.mean([self.mean_by_zone(np.square(self.fine.velocity(flow))) for flow in flows], axis=0))

    def products(self, velocities: Array) -> Array:
        """`[field, field, zone, (layer)]`: the mean product of each pair of `velocities`."""
        zones = [velocities[..., mask] for mask in self.zones.values()]
        return np.stack([np.einsum("ic...p,jc...p->ij...", each, each) / (2 * each.shape[-1]) for each in zones], 2)

    def of_the_start(self, anomaly: Array | None, smoothed: Array) -> tuple[Array, Array]:
        """The part of the start's fine `anomaly` that the coarse grid holds, and the detail that it does not.

        A filter knows no fine anomaly. Each of its members has a `smoothed` one of its own, and no detail.
        """
        if anomaly is None:
            return self.refined(smoothed), np.zeros(self.fine.shape)
        resolved = self.refined(self.coarsened(anomaly))
        return resolved, anomaly - resolved


@dataclass(frozen=True)
class Blend:
    """A forecast is the `mean` flow plus weighted anomalies. All else is `[lead, ..., (layer)]`, at `lead_ett`."""

    grids: Grids
    mean: Array
    lead_ett: Array
    weights: Array  # on each of `TERMS`
    kept: Array  # the factor on the members' own departures from their mean
    departures: Array  # `[lead, pair, *shape]`: errors of trials, each added to one member and taken from another
    error: Array  # `[lead, zone]`: rms of one component of velocity in the trials
    weights_without_model: Array
    memory: Array  # of the statistical forecast, for u and for v
    from_record: bool  # or else the members start from a filter, which knows no detail
    warnings: Sequence[str] = ()

    @property
    def basin(self) -> Basin:
        return self.grids.fine

    @cached_property
    def _smooth_mean(self) -> Array:
        return self.grids.coarsened(self.mean)

    def at(self, lead_ett: float, values: Array) -> Array:
        return between(self.lead_ett, values, np.asarray(lead_ett))

    def members(self, leads_ett: Sequence[float] | Array, runs: Array, start: Array | None) -> Iterator[Array]:
        """For each lead, the fine streamfunctions `[member, *shape]`, from smoothed `runs[member, lead]`.

        Members from a filter each have their own start, and need no fine `start`.
        """
        grids, smooth_mean = self.grids, self._smooth_mean
        start = start if self.from_record else None
        known = grids.of_the_start(None if start is None else start - self.mean, runs[:, 0] - smooth_mean)
        for index, lead in enumerate(leads_ett):
            if start is not None and not lead:  # the runs hold it only in single precision
                yield np.repeat(start[None], len(runs), axis=0)
                continue
            anomalies = grids.refined(runs[:, index] - smooth_mean), *known
            flows = self.mean + sum(map(by_layer, self.at(lead, self.weights), anomalies))
            centre, departures = flows.mean(axis=0), self.at(lead, self.departures)
            flows = centre + by_layer(self.at(lead, self.kept), flows - centre)
            for pair in range(len(flows) // 2):
                flows[2 * pair] += departures[pair % len(departures)]
                flows[2 * pair + 1] -= departures[pair % len(departures)]
            yield flows
