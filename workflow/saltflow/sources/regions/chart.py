"""Square cells for a region: its own, or those of a conformal map, on which angles are true and lengths nearly so."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saltflow.conventions import projection
from saltflow.conventions.projection import EARTH_RADIUS
from saltflow.errors import InputError
from saltflow.geometry.basin import Basin
from saltflow.geometry.coasts import SIDES
from saltflow.geometry.grid import Array
from saltflow.sources.layout import geometry
from saltflow.sources.layout.geometry import Geometry, Placement, degrees_of, midway, unit_vectors
from saltflow.sources.layout.lattice import Lattice
from saltflow.sources.layout.staggering import face_mean
from saltflow.sources.regions import nearest
from saltflow.sources.regions.outline import Outline

_FROM_DEGREES = "+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad +step"
_ALONG_X = ("south", "north")
_MOST_SKEW = 10.0  # degrees from a right angle
_MOST_STRETCH = 0.01  # of the cells, rather than lose a row at an open edge
_LEAST_KEPT = 0.5  # of the water


@dataclass(frozen=True)
class _Map:
    name: str
    pipeline: str
    points: Array  # the files' corners, as x + iy
    distortion: float  # the largest error of a length in the water


def _at_centres(values: Array) -> Array:
    return midway(midway(values, 0), 1)


def places_in(points: Array, wanted: Array) -> Array:
    """`[(row, column), ...]` of the `wanted` among the `points` of a grid, by Newton's method on its bilinear cells."""
    from scipy import spatial

    tree = spatial.KDTree(np.stack([points.real.ravel(), points.imag.ravel()], axis=-1))
    start = tree.query(np.stack([wanted.real, wanted.imag], axis=-1))[1]
    row, column = np.array(np.unravel_index(start, points.shape), float)
    for _ in range(6):
        j, i = (np.clip(each.astype(int), 0, size - 2) for each, size in zip((row, column), points.shape, strict=True))
        corner, east, north = points[j, i], points[j, i + 1] - points[j, i], points[j + 1, i] - points[j, i]
        twist = points[j + 1, i + 1] - corner - east - north
        along_x, along_y = east + twist * (row - j), north + twist * (column - i)
        miss, area = wanted - corner - along_x * (column - i) - north * (row - j), (along_x.conj() * along_y).imag
        row = np.clip(row + (along_x.conj() * miss).imag / area, -1, len(points))
        column = np.clip(column + (miss.conj() * along_y).imag / area, -1, points.shape[1])
    return np.stack([row, column])


class Chart:
    """`points` are the files' corners on the chart, as x + iy in metres, and `basin` is its square cells.

    `geometry`, `own_basin` and what is `summed` are of those too, unless the files' own cells are `even`.
    """

    def __init__(self, outline: Outline, lattice: Lattice) -> None:
        nearest.check_size(outline.basin)
        self._own, self._where, mesh = outline.basin, lattice.tile.path, lattice.mesh
        placement = lattice.placement  # which is not kept, as it cannot be pickled
        self.outline, self.on_the_globe = outline, placement.on_the_globe
        # A closed box on a turned C-grid is an idealised model's, whose degrees need not give its lengths.
        turned = placement.on_the_globe and not (placement.mapping or placement.follows_meridians)
        boxed = outline.kind == "faces" and outline.basin.plain
        if turned and boxed and mesh.angle() is None and not mesh.cell_sizes(outline.window):
            raise geometry.nominal_degrees_error(self._where)
        self._x, self._y = placement.at(*outline.window.corners())
        self.lengths = placement.side_lengths(self._x, self._y)  # of the faces of u and of v
        rows, columns = self._own.wet_cells.shape
        self.even = None
        with suppress(InputError):
            self.even = None if placement.on_the_globe else geometry.from_lengths(placement, outline.window)
        if even := self.even:
            self.geometry, cell = even, complex(even.width / columns, even.height / rows)
            self.lengths = np.full((rows, columns + 1), cell.imag), np.full((rows + 1, columns), cell.real)
            self.points = np.add.outer(1j * cell.imag * np.arange(rows + 1), cell.real * np.arange(columns + 1))
            self.points += even.corner
            self._cells, self.own_basin = (max(2, round(rows * even.aspect(rows, columns))), columns), self._own
            return
        chosen = self._best_map(placement, lattice.options.flatness_tolerance) if placement.on_the_globe else None
        points = chosen.points if chosen else self._x + 1j * self._y
        self._check(points, velocities="u" in lattice.tiles)
        angle = 0.0 if placement.follows_meridians else float(np.angle(np.diff(points).sum()))
        turn = np.exp(-1j * angle) if abs(angle) > 1e-6 else 1 + 0j
        self.points = points * turn
        self._frame(rotated=turn != 1, has_units=placement.has_units)
        if chosen:
            self._locate(chosen, turn, is_located=placement.is_located)
        self.own_basin, self.geometry = self.basin, replace(self.geometry, note=self._note(chosen, angle))

    def _drawn(self, name: str, definition: str, lon: Array) -> _Map:
        pipeline = f"{_FROM_DEGREES} {definition} +R={EARTH_RADIUS:.0f}"
        x, y = projection.to_map(pipeline, lon, self._y)
        if not np.isfinite([x, y]).all():
            return _Map(name, pipeline, x, np.inf)
        errors = [
            np.abs(np.abs(np.diff(x + 1j * y, axis=axis))[wet > 0] / length[wet > 0] - 1).max()
            for axis, (length, wet) in enumerate(zip(self.lengths, nearest.water_beside(self._own), strict=True))
        ]
        return _Map(name, pipeline, x + 1j * y, float(max(errors)))

    def _best_map(self, placement: Placement, tolerance: float) -> _Map:
        """Mercator's keeps a box of meridians and parallels straight. Where that does not matter, the truest wins."""
        own, lon = self._own, self._x
        east, north = (round(float(each), 4) for each in degrees_of(unit_vectors(lon, self._y).mean(axis=(1, 2))))
        south_end, north_end = self._y[own.water].min(), self._y[own.water].max()
        middle = round(float(south_end + north_end) / 2, 4)
        if placement.follows_meridians:
            east = round(float(lon[0, 0] + lon[0, -1]) / 2, 4)
            lon = np.clip(lon, east - 180 + 1e-9, east + 180 - 1e-9)
        maps = [self._drawn("Mercator", f"+proj=merc +lon_0={east} +lat_ts={middle}", lon)]
        straight = own.open_edges or any(own.wet_cells[side].mean() > 0.5 for side in SIDES.values())
        if not (own.periodic or (placement.follows_meridians and straight and maps[0].distortion <= tolerance)):
            maps.append(self._drawn("stereographic", f"+proj=stere +lon_0={east} +lat_0={north}", lon))
            maps.append(self._drawn("transverse Mercator", f"+proj=tmerc +lon_0={east} +lat_0={north}", lon))
            if 1 < abs(middle) < 89:
                cone = f"+proj=lcc +lon_0={east} +lat_0={middle} +lat_1={middle}"
                maps.append(self._drawn("Lambert conic", cone, lon))
        best = min(maps, key=lambda each: each.distortion)
        if best.distortion > tolerance:
            raise InputError(
                f"the water in {self._where} is too large, and so too curved to be called flat: from latitude "
                f"{south_end:.4g} to {north_end:.4g}, lengths on the best map are wrong by {best.distortion:.0%}, and "
                f"source.flatness_tolerance is {tolerance:g}; cut a part out with source.region: [west, east, south, "
                "north]"
            )
        return best

    def _check(self, points: Array, *, velocities: bool) -> None:
        corners = np.angle(midway(np.diff(points, axis=0), 1) * midway(np.diff(points, axis=1), 0).conj(), deg=True)
        if not (corners > 0).all():
            raise InputError(
                f"the coordinates in {self._where} are out of order: the grid folds, or repeats a line; correct them, "
                "or name a file with the right ones in source.mesh"
            )
        if velocities and (skew := np.abs(corners[self._own.wet_cells] - 90).max()) > _MOST_SKEW:
            raise InputError(
                f"the grid in {self._where} is curved, and its lines are up to {skew:.0f} degrees from right angles; "
                "interpolate the velocities to a grid whose lines cross squarely"
            )
        if self._own.periodic and np.std(points[:, -1] - points[:, 0]) > 0.01 * np.abs(np.diff(points)).min():
            raise InputError(
                f"the channel in {self._where} is bent, so its ends do not meet on a flat map; set source.periodic: "
                "false to take them as open"
            )

    def _bound(self, side: str) -> float:
        """The chart holds all the water, but stops where an open edge comes furthest in."""
        along = self.points.imag if side in _ALONG_X else self.points.real
        sign = 1 if side in ("north", "east") else -1
        if (flags := self._own.coasts.open_edges.get(side)) is None:
            return float(sign * (sign * along[self._own.water]).max())
        return float(sign * (sign * along[SIDES[side]][np.append(flags, False) | np.append(False, flags)]).min())

    def _frame(self, *, rotated: bool, has_units: bool) -> None:
        own, (south, north, west, east) = self._own, map(self._bound, SIDES)
        steps = (np.abs(midway(np.diff(self.points, axis=axis), 1 - axis))[own.wet_cells] for axis in (0, 1))
        columns = max(3, round((east - west) / min(np.median(each) for each in steps)))
        cell = (east - west) / columns
        exact = (north - south) / cell
        rows = max(2, round(exact))
        is_open = "north" in own.open_edges
        is_wall = not is_open and own.wet_cells[-1].mean() > 0.5
        if not is_wall and abs(rows / exact - 1) > (_MOST_STRETCH if is_open else 0):
            rows = max(2, int(exact) + (not is_open))
            north = south + rows * cell
        centres, areas = _at_centres(self.points), self.lengths[0][:, 1:] * self.lengths[1][1:] * own.wet_cells
        inside = (west < centres.real) & (centres.real < east) & (south < centres.imag) & (centres.imag < north)
        self._kept = float(areas[inside].sum() / areas.sum())
        if self._kept < _LEAST_KEPT:
            raise InputError(
                f"the open edges in {self._where} are so bent that a rectangle between them holds only "
                f"{self._kept:.0%} of the water; cut a straighter part out with source.region"
            )
        self._cells = rows, columns
        self.geometry = Geometry(east - west, north - south, west, south, has_units=has_units, rotated=rotated)

    def _locate(self, chosen: _Map, turn: complex, *, is_located: bool) -> None:
        """Puts the origin at the chart's corner, and its vertices on the globe."""
        corner = self.geometry.corner
        self.points, self.geometry = self.points - corner, replace(self.geometry, west=0.0, south=0.0)
        if not is_located:
            return
        terms = {"xoff": -corner.real, "yoff": -corner.imag}
        terms |= {"s11": turn.real, "s12": -turn.imag, "s21": turn.imag, "s22": turn.real}
        pipeline = f"{chosen.pipeline} +step +proj=affine " + " ".join(f"+{k}={v:.15g}" for k, v in terms.items())
        lon, lat = projection.to_globe(pipeline, self.vertices.real, self.vertices.imag)
        lon = projection.near(lon, self._x[len(self._x) // 2, self._x.shape[1] // 2])
        self.geometry = replace(self.geometry, maps=(lon, lat), projection=pipeline)

    def _note(self, chosen: _Map | None, angle: float) -> str:
        if chosen:
            note = (
                f"The flow is moved to square cells on a conformal map ({chosen.name}), whose lengths are wrong by up "
                f"to {chosen.distortion:.2%}."
            )
        else:
            note = "The grid is stretched or curved, so the flow is moved to square cells."
        if self.geometry.maps:
            lon, lat = self.geometry.maps
            bearing = np.arctan2(np.diff(lon, axis=0) * np.cos(np.radians(midway(lat, 0))), np.diff(lat, axis=0))
            if (most := np.degrees(np.abs(bearing[self.basin.water[1:]]).max())) >= 1:
                note += f" Its y is up to {most:.0f} degrees from north."
        elif chosen:
            note += " The files do not say where its rotated pole is, so its place is unknown."
        elif self.geometry.rotated:
            note += f" Their x is turned by {np.degrees(angle):.0f} degrees, to run along the grid."
        if self._kept < 0.995:
            note += f" The rectangle between the open edges leaves out {1 - self._kept:.0%} of the water."
        return note

    @property
    def vertices(self) -> Array:
        """Those of the square cells, as x + iy."""
        return self.geometry.corner + self.geometry.vertices(*self._cells)

    @property
    def east(self) -> Array:
        """A step to the east at each of the files' corners, as x + iy. On a plane, that is along its own x."""
        if self.even:
            return np.full(self.points.shape, np.diff(self._x + 1j * self._y).mean().conjugate())
        if not self.on_the_globe:
            return np.asarray(np.gradient(self.points, axis=1) / np.gradient(self._x + 1j * self._y, axis=1))
        eastwards = np.gradient(np.unwrap(self._x, period=360), axis=1) * np.cos(np.radians(self._y))
        return np.asarray(np.gradient(self.points, axis=1) / (eastwards + 1j * np.gradient(self._y, axis=1)))

    def places(self, wanted: Array) -> Array:
        """`[(row, column), ...]` in the files' cells, of points x + iy on the chart."""
        return places_in(self.points, wanted)

    @cached_property
    def basin(self) -> Basin:
        """A square cell is wet if its centre lies in the files' water."""
        own, (rows, columns) = self._own, self._cells
        if self.even and rows == own.rows:
            return own
        row, column = np.floor(self.places(_at_centres(self.vertices))).astype(int) + 1
        wet = np.pad(own.wet_cells, (1, 2))[row, column]
        # Only a wall in the files' water closes a part of an open side: a bent edge is cut further in.
        flags = {
            side: ~np.pad(own.wet_cells[SIDES[side]] & ~each, (1, 2))[
                (column if side in _ALONG_X else row)[SIDES[side]]
            ]
            for side, each in own.coasts.open_edges.items()
        }
        return Basin(columns, rows / columns, own.periodic, wet, open_edges=flags)

    @cached_property
    def transfer(self) -> nearest.Transfer | None:
        """From the files' cells to the square ones; None if they are the same."""
        if self.basin is self._own:
            return None
        return nearest.Transfer(self._own, self.basin, self.places(self.vertices))

    def on_square_cells(self, psi: Array) -> Array:
        return self.transfer(psi) if self.even and self.transfer else psi

    @cached_property
    def _summation(self) -> nearest.Summation:
        u_lengths, v_lengths = self.lengths
        across_u, across_v = face_mean(midway(v_lengths, 0), "u"), face_mean(midway(u_lengths, 1), "v")
        return nearest.Summation(self._own, (across_u / u_lengths, across_v / v_lengths))

    def _fluxes(self, fields: Sequence[Array], per_face: Sequence[bool]) -> Sequence[Array]:
        """Through the faces of u and of v, for one layer."""
        kind, basin = self.outline.kind, self._own
        if len(fields) == 1:
            psi = nearest.on_corners(fields[0], periodic=basin.periodic) if kind == "centres" else fields[0]
            return nearest.fluxes_of(nearest.continued(psi) if np.isnan(psi[basin.water]).any() else psi)
        u, v = fields
        if kind == "centres":
            u, v = nearest.between(u, 1, periodic=basin.periodic), nearest.between(v, 0)
        elif kind == "corners":
            u, v = midway(np.nan_to_num(u), 0), midway(np.nan_to_num(v), 1)
        parts = zip((u, v), per_face, self.lengths, strict=True)
        return [values if is_flux else values * length for values, is_flux, length in parts]

    def summed(self, fields: Sequence[Array], per_face: Sequence[bool], shares: Array) -> nearest.Frame:
        """From psi, or u and v, each `[layer, y, x]` in SI units. `shares` are the layers' parts of the depth."""
        sums = [self._summation(*self._fluxes(layer, per_face)) for layer in zip(*fields, strict=True)]
        psi, dropped, whole = map(np.array, zip(*sums, strict=True))
        u, v = (flux / length for flux, length in zip(nearest.fluxes_of(psi), self.lengths, strict=True))
        speed, width = float(np.hypot(midway(u, -1), midway(v, -2)).max()), self.geometry.width
        if self.transfer and not self.even:
            psi = self.transfer(psi)
        return nearest.Frame(psi / width**2, speed / width, float(np.sqrt(shares @ dropped / (shares @ whole or 1))))
