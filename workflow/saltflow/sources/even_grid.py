"""Evenly spaced axes over a basin, in degrees or else in metres, and the currents of a streamfunction on them."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import interpolate, ndimage, sparse

from saltflow.conventions import projection, units
from saltflow.conventions.scales import Scales
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.sources.layout.geometry import EVEN, midway
from saltflow.sources.regions import nearest
from saltflow.sources.regions.chart import places_in
from saltflow.sources.series import Points

_HALO = 3  # points that a channel repeats at each end, so that a float's step can cross the join
_STEP = 1e-3  # of a cell, over which the map's slopes are taken


def _axis(corners: Array, step: float, rim: int, *, centred: bool) -> Array:
    """Along the rows of `corners`, with `rim` more points each way: their own if even, and otherwise `step` apart."""
    low, high, cells = corners.min(), corners.max(), corners.shape[1] - 1
    if np.abs(corners - np.linspace(low, high, cells + 1)).max() > 2 * EVEN * (high - low) / cells:
        cells = round((high - low) / step)
    return np.asarray(low + (high - low) / cells * (np.arange(-rim, cells + rim + 1 - centred) + centred / 2))


def _in_one_turn(lon: Array, given: Iterable[xr.Variable]) -> Array:
    """Drift models take longitudes from -180 to 180, or from 0 to 360. The source's choice holds, if they fit."""
    west = 0 if any(units.in_degrees(xr.DataArray(each)) and each.max() > 180 for each in given) else -180
    for start in (west, -180 - west):
        if (lon[0] - start) % 360 + np.ptp(lon) <= 360:
            return np.asarray(lon - 360 * np.floor((lon[0] - start) / 360))
    step = 360 / round(360 / (lon[1] - lon[0]))
    return np.arange(round(lon[0] - west, 6) % step, 360 + 1e-9, step) + west  # round the globe, or round a pole


def _interpolation(known: Array, places: Array, degree: int, period: int) -> sparse.csr_array:
    """From a flattened map to `[(row, column), point]`. Where it is not `known`, the nearest value stands in."""
    offsets = np.arange(degree + 1) - degree // 2
    rows, columns = np.floor(places).astype(int)[..., None] + offsets
    along_y, along_x = interpolate.BarycentricInterpolator(offsets, np.eye(degree + 1), rng=0)(places % 1)
    rows, columns = rows.clip(0, len(known) - 1), columns % period if period else columns.clip(0, known.shape[1] - 1)
    stand_in = np.ravel_multi_index(ndimage.distance_transform_edt(~known, None, False, True), known.shape)
    weights, taken = along_y[:, :, None] * along_x[:, None], stand_in[rows[:, :, None], columns[:, None]]
    starts = np.arange(0, weights.size + 1, len(offsets) ** 2)
    return sparse.csr_array((weights.ravel(), taken.ravel(), starts), shape=(len(rows), known.size))


def _keep_afloat(u: Array, land: Array) -> None:
    """Gives the first points on land values of `u` with which linear interpolation runs along the coast, never in."""
    shore = land[:, 1:] != land[:, :-1]
    for axis, sign in ((-1, -1), (-2, 1)):  # the water's mirror image, which serves a straight coast
        known = np.isfinite(u)
        sums, counts = (
            ndimage.convolve1d(each, [1, 0, 1], axis, mode="constant") for each in (np.nan_to_num(u), 1 * known)
        )
        np.divide(sign * sums, counts, out=u, where=land & ~known & (counts > 0))
    for sign, inland in ((1, np.s_[..., 1:]), (-1, np.s_[..., :-1])):  # at a cape, the next row still pushes ashore
        inwards = sign * np.nan_to_num(u[..., 1:] + u[..., :-1])
        beside = ndimage.maximum_filter(inwards, footprint=[1, 0, 1], axes=[-2])
        u[inland] -= sign * (shore & land[inland]) * (inwards + beside.clip(0)).clip(0)


class EvenGrid:
    """`x` and `y` hold the source's own points where those are even, and reach one point beyond each wall."""

    def __init__(self, basin: Basin, scales: Scales, points: Points | None) -> None:
        self._basin, self._scales, self._arrays = basin, scales, points.arrays if points else {}
        self.on_the_globe = scales.on_the_globe or "degrees" in self._arrays
        kind = points.facts["kind"] if points else "corners"
        x, y = self._corners(np.diff(points.facts["window"]).ravel() if points else (basin.rows, basin.cells))
        across = np.cos(np.radians(y)) if self.on_the_globe else np.ones(y.shape)
        cell = min(np.median(np.hypot(np.diff(x, axis=k) * midway(across, k), np.diff(y, axis=k))) for k in (0, 1))
        axis = partial(_axis, centred=kind in ("faces", "centres"))
        self.x, self.y = axis(x, cell / np.median(across), _HALO if basin.periodic else 1), axis(y.T, cell, 1)
        if self.on_the_globe:
            self.x = _in_one_turn(self.x, points.coordinates.values() if points else ())
            self.y = self.y[np.abs(self.y) < 90]
        # Beyond an open edge is neither land nor a known flow, so there the axes stop.
        positions = self._in_the_basin(*np.meshgrid(self.x, self.y))
        wet, left = basin.in_water(positions, scales.height), basin.has_left(positions, scales.height)
        kept = (np.flatnonzero(wet.any(axis=k) | ~left.any(axis=k)) for k in (1, 0))
        rows, columns = (slice(lines[0], lines[-1] + 1) for lines in kept)
        self.x, self.y, self.water = self.x[columns], self.y[rows], wet[rows, columns]
        self.land = ~(wet | left)[rows, columns]

        x, y = (each[self.water] for each in np.meshgrid(self.x, self.y))
        self._turning = self._slopes(x, y, _STEP * cell) * scales.unit(2, -1)
        places = self._in_the_basin(x, y)[::-1] * [[basin.rows / scales.height], [basin.cells]]
        self._from_faces = kind == "faces" and np.abs(places % 1 - 0.5).max() < 2 * EVEN
        onto = partial(_interpolation, period=basin.cells * basin.periodic)
        if self._from_faces:  # the mean of two faces, as the source itself would give at its centres
            sides = zip(nearest.water_beside(basin), ([[0.5], [0]], [[0], [0.5]]), strict=True)
            self._interpolations = [onto(beside > 0, places - first, 1) for beside, first in sides]
        else:
            self._interpolations = [onto(basin.water, places, 3)] * 2

    @property
    def _latitudes(self) -> Array:
        """Of a rectangle's corners, which are uneven on a Mercator grid."""
        south, north = self._scales.latitudes or ()
        heights = self._arrays.get("u_faces", np.ones((1, 1)))[:, 0]
        sums = np.append(0, np.cumsum(heights))
        return np.asarray(south + (north - south) * sums / sums[-1])

    def _corners(self, cells: ArrayLike) -> tuple[Array, Array]:
        """Degrees or metres at the corners of the source's own cells."""
        scales = self._scales
        if "degrees" in self._arrays:
            return tuple(self._arrays["degrees"])
        y, x = self._arrays.get("places", np.indices(np.add(cells, 1).tolist()) / np.reshape(cells, (2, 1, 1)))
        if not scales.on_the_globe:
            return scales.west_m + x * scales.length_m, scales.south_m + y * scales.height * scales.y_unit_m
        lon, lat = scales.to_degrees(x, y * scales.height)
        return lon, lat if scales.projection else np.interp(y, np.linspace(0, 1, len(self._latitudes)), self._latitudes)

    def _in_the_basin(self, x: Array, y: Array) -> Array:
        """`[(x, y), ...]` in the model's units."""
        scales = self._scales
        if (corners := self._arrays.get("degrees")) is not None:
            lon, lat = corners[:, corners.shape[1] // 2, corners.shape[2] // 2]
            flat = f"+proj=stere +lon_0={lon} +lat_0={lat}"
            own, wanted = (np.tensordot([1, 1j], projection.to_map(flat, *each), 1) for each in (corners, (x, y)))
            row, column = places_in(own, wanted)
            return np.stack([column / (own.shape[1] - 1), scales.height * row / (len(own) - 1)])
        if not scales.on_the_globe:
            return np.stack([(x - scales.west_m) / scales.length_m, (y - scales.south_m) / scales.y_unit_m])
        if not scales.projection:
            even = np.linspace(self._latitudes[0], self._latitudes[-1], len(self._latitudes))
            y = interpolate.make_interp_spline(self._latitudes, even, k=1)(y)
        return np.stack(scales.from_degrees(x, y))

    def _slopes(self, x: Array, y: Array, step: float) -> Array:
        """`[(east, north), (x, y), point]`: the change of the model's position in one metre, on any map."""
        here = self._in_the_basin(x, y)
        changes = np.stack([self._in_the_basin(x + step, y), self._in_the_basin(x, y + step)]) - here
        changes[:, 0] = (changes[:, 0] + 0.5) % 1 - 0.5  # across a channel's join
        if self.on_the_globe:
            changes[0] /= np.cos(np.radians(y))
        return np.asarray(changes / step / (np.radians(projection.EARTH_RADIUS) if self.on_the_globe else 1))

    def currents(self, streamfunction: Array) -> Array:
        """`[(east, north), layer, y, x]` in m s-1, with any imposed flow. It is NaN inland and beyond open edges."""
        basin, height = self._basin, self._scales.height
        if self._from_faces:
            u, v = nearest.fluxes_of(streamfunction)
            own = [u * basin.rows / height, v * basin.cells]
        else:
            own = list(basin.sharp_velocity(streamfunction, height))
        pairs = zip(self._interpolations, own, strict=True)
        u, v = ((matrix @ each.reshape(basin.layer_count, -1).T).T for matrix, each in pairs)
        u += np.reshape(basin.stack.flow, (-1, 1))
        (x_east, y_east), (x_north, y_north) = self._turning
        maps = np.full((2, basin.layer_count, *self.water.shape), np.nan, "f4")
        maps[..., self.water] = u * y_north - v * x_north, v * x_east - u * y_east
        _keep_afloat(maps[0], self.land)
        _keep_afloat(maps[1].mT, self.land.T)
        return maps
