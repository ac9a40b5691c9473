"""A closed rectangle of even cells. It keeps its own grid, and sine series sum its flow, however large it is."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from saltflow.errors import InputError
from saltflow.geometry import grid, series
from saltflow.geometry.basin import Basin
from saltflow.geometry.coasts import SIDES
from saltflow.geometry.grid import Array
from saltflow.sources.layout import walls
from saltflow.sources.layout.geometry import measure, midway
from saltflow.sources.layout.lattice import Lattice
from saltflow.sources.layout.staggering import face_mean
from saltflow.sources.regions.nearest import Frame
from saltflow.sources.regions.outline import Outline


def _energy(eastward: Array, northward: Array, aspect: float) -> float:
    return float(np.square(eastward).sum() / aspect + np.square(northward).sum() * aspect)


def _from_faces(eastward: Array, northward: Array, aspect: float) -> tuple[Array, float]:
    """psi, and the share of the rms velocity that it leaves out. `aspect` is a cell's height over its width.

    If the fluxes have no divergence, psi is their running sum from any wall. Otherwise it is the one with their
    vorticity, which is the nearest in L2, so that no wall is favoured.
    """
    rows, columns = len(eastward), northward.shape[1]
    circulation = np.diff(northward[1:-1], axis=1) * aspect - np.diff(eastward[:, 1:-1], axis=0) / aspect
    along_y, along_x = (4 * np.sin(np.pi * np.arange(1, count) / (2 * count)) ** 2 for count in (rows, columns))
    psi = series.scale_modes(np.pad(circulation, 1), -1 / np.add.outer(along_y / aspect, along_x * aspect))
    dropped = _energy(eastward + np.diff(psi, axis=0), northward - np.diff(psi, axis=1), aspect)
    return psi, float(np.sqrt(dropped / (_energy(eastward, northward, aspect) or 1)))


def _series(values: Array, cosine_axis: int | None = None) -> Array:
    """Orthonormal coefficients of values at centres, for wave numbers 1 to n - 1: sines, but on `cosine_axis`."""
    for axis in (0, 1):
        transform, unused = (fft.dct, 0) if axis == cosine_axis else (fft.dst, -1)
        values = np.delete(transform(values, 2, axis=axis, norm="ortho"), unused, axis)
    return values


def _on_corners(coefficients: Array) -> Array:
    return np.pad(fft.dstn(coefficients, 1, norm="ortho"), 1)


def _from_centres(eastward: Array, northward: Array, aspect: float) -> tuple[Array, float]:
    """As `_from_faces`, from the centres: the nearest sine series, which smooths nothing."""
    along_y, along_x = (np.pi * np.arange(1, count) / count for count in eastward.shape)
    along_y = along_y[:, None]
    stiffness = along_y**2 / aspect + along_x**2 * aspect
    psi = (along_x * _series(northward, 1) * aspect - along_y * _series(eastward, 0) / aspect) / stiffness
    kept = (stiffness * psi**2).sum() / energy if (energy := _energy(eastward, northward, aspect)) else 1.0
    return _on_corners(psi), float(np.sqrt(max(1 - kept, 0)))


def _wall_value(psi: Array, *, centres: bool) -> float:
    """From the values inside: any other would leave a jump at the walls, which shows in the shortest waves."""
    field, level = (fft.dstn(each, 2 if centres else 1) for each in (psi, np.ones(psi.shape)))
    level[: len(level) * 2 // 3, : level.shape[1] * 2 // 3] = 0
    return float((field * level).sum() / np.square(level).sum()) if np.abs(level).max() > 1e-9 else float(psi.mean())


def _at_points(lengths: Array | float, kind: str, role: str) -> Array | float:
    """The lengths of the faces of u or v, at the points of a flow of that kind."""
    if kind == "faces":
        return lengths
    if np.ptp(lengths) < 1e-9:
        return 1.0
    axis = int((role == "u") == (kind == "centres"))
    if (lengths := np.asarray(lengths)).shape[axis] == 1:
        return lengths
    return midway(lengths, axis) if kind == "centres" else face_mean(lengths, "vu"[axis])


def _along_the_ring(psi: Array) -> Array:
    """By side, for psi on corners: its range around all the walls, shared out by its range along each."""
    sides = [psi[rim][~np.isnan(psi[rim])] for rim in SIDES.values()]
    along = np.array([np.ptp(line) if len(line) else 0.0 for line in sides])
    if not len(ring := np.concatenate(sides)):
        return along
    if not along.any():  # level walls that differ: the flow passes through those that have no values
        along = np.array([not len(line) for line in sides], float) + 1e-9
    return np.asarray(along * np.ptp(ring) / along.max())


class Rectangle:
    """The chart of such water. It raises InputError for any other. With `last_try`, no further mesh is to be had."""

    def __init__(self, lattice: Lattice, *, last_try: bool) -> None:
        kind, mesh, window = lattice.staggering.kind, lattice.mesh, lattice.water_in(lattice.whole)
        self._kind, self._height, self._tolerance = kind, lattice.height, lattice.options.wall_tolerance
        land = walls.find_land(kind, lattice.samples_in(window), lattice.faint(window)) | ~lattice.sea_in(window)
        if land.any():
            row, column = np.argwhere(land)[0]
            raise InputError(f"land or a missing tile takes {land.sum()} cell(s), from column {column} and row {row}")
        any_degrees = last_try and (kind != "faces" or mesh.angle() is not None)
        shape = measure(lattice.placements(lattice.tiles), lattice.tile, window, mesh, any_degrees=any_degrees)
        self.geometry, self.on_the_globe, (rows, columns) = shape, shape.on_the_globe, window.shape
        self.aspect = shape.aspect(rows, columns)
        self.own_basin = Basin(columns, rows / columns)
        self.basin = Basin(columns, max(2, round(rows * self.aspect)) / columns)  # its square cells
        self.outline = Outline.of(lattice, window, self.own_basin)
        self.lacking_walls = (np.ravel(lattice.staggering.padding) > 0) & window.ends_with(lattice.whole)
        self.faces = _at_points(shape.u_faces, kind, "u"), _at_points(shape.v_faces, kind, "v")

    def on_square_rows(self, values: Array) -> Array:
        """A field of its own vertices on those of the square cells, by cubic splines."""
        if self.basin.rows == self.own_basin.rows:
            return values
        from scipy.interpolate import CubicSpline

        return np.asarray(CubicSpline(grid.axis(self.own_basin.rows), values)(grid.axis(self.basin.rows)))

    def on_square_cells(self, psi: Array) -> Array:
        return grid.zero_on_walls(self.on_square_rows(psi))

    def _from_streamfunction(self, psi: Array) -> Frame:
        """Walls without values are at zero; but a sea level has no natural zero, so theirs is extrapolated."""
        ring = np.concatenate([psi[rim] for rim in SIDES.values()])
        if self._kind == "centres":
            closed = _on_corners(_series(psi - _wall_value(psi, centres=True)))
        elif np.isnan(ring).all():
            closed = np.nan_to_num(psi - (_wall_value(psi[1:-1, 1:-1], centres=False) if self._height else 0.0))
        else:
            closed = np.nan_to_num(psi - np.nanmedian(ring))
        u, v = self.own_basin.velocity(closed)
        return Frame(grid.zero_on_walls(closed), float(np.hypot(u / self.aspect, v).max()), 0.0)

    def _from_fluxes(self, u: Array, v: Array) -> Frame:
        """`u` and `v` are velocities times the length of their faces, over the mean width of a cell."""
        cells, aspect = self.own_basin.cells, self.aspect
        if self._kind == "faces":
            psi, dropped = _from_faces(u / cells, v / cells, aspect)
            u, v = midway(u, 1), midway(v, 0)
        elif self._kind == "centres":
            psi, dropped = _from_centres(u / cells, v / cells, aspect)
        else:
            psi = self.own_basin.nearest_streamfunction(np.stack([u, v]))
            dropped = _from_faces(midway(u, 0), midway(v, 1), aspect)[1]
        return Frame(psi, float(np.hypot(u / aspect, v).max()), dropped)

    def _leaks(self, fluxes: Sequence[Array], speed: float, sinks: Callable[[], bool]) -> Array:
        """The flow through each side. `sinks` tells whether what seems to cross a lacking wall only sinks there."""
        if self._kind == "streamfunction":
            return _along_the_ring(fluxes[0])
        if self._kind != "faces":
            return walls.leaks(self._kind, [each[None] for each in fluxes])
        u, v = fluxes
        stored = np.array([walls.largest(line) for line in (v[0], v[-1], u[:, 0], u[:, -1])])
        unstored = walls.unstored_leaks(fluxes, self.lacking_walls, speed)
        return stored if unstored.max() > self._tolerance * speed and sinks() else np.maximum(stored, unstored)

    def summed(self, fields: Sequence[Array], per_face: Sequence[bool], where: str, sinks: Callable[[], bool]) -> Frame:
        """From psi, or u and v, in SI units. A frame whose flow goes through a wall is refused."""
        width, cells = self.geometry.width, self.own_basin.cells
        if len(fields) == 1:
            found, fluxes = self._from_streamfunction(fields[0] / width**2), [fields[0] * (cells / width**2)]
        else:
            parts = zip(fields, per_face, (self.aspect * self.faces[0], self.faces[1]), strict=True)
            fluxes = [values * ((cells / width if is_flux else length) / width) for values, is_flux, length in parts]
            found = self._from_fluxes(*map(np.nan_to_num, fluxes))
        if not (through := self._leaks(fluxes, found.speed, sinks)).max() > self._tolerance * found.speed:
            return found
        through = np.maximum(through, walls.leaks(self._kind, [each[None] for each in fluxes]))
        shares = through / (found.speed or through.max())
        sides = walls.in_words([side for side, share in zip(SIDES, shares, strict=True) if share > self._tolerance])
        raise InputError(
            f"the basin in {where} cannot be used: it is periodic or has open boundaries in the {sides}, where the "
            f"flow goes through the walls ({shares.max():.2g} of its top speed, and source.wall_tolerance is "
            f"{self._tolerance:g}); the frames that were examined show a closed rectangle of water"
        )
