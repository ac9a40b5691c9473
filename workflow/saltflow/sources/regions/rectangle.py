"""A closed rectangle of even cells. It keeps its own grid, and sine series sum its flow, however large it is."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry import grid, waves
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.sources.layout import edges, walls
from saltflow.sources.layout.geometry import measure, midway
from saltflow.sources.layout.lattice import Lattice, Tiles, first_tile, stated_angle
from saltflow.sources.layout.mesh import Mesh
from saltflow.sources.options import SourceOptions
from saltflow.sources.regions.nearest import Frame
from saltflow.sources.regions.outline import Outline


def sum_fluxes(eastward: Array, northward: Array, aspect: float) -> tuple[Array, float]:
    """psi, and the share of the rms velocity that it leaves out. `aspect` is a cell's height over its width.

    If the fluxes have no divergence, psi is their running sum from any wall. Otherwise it is the one with their
    vorticity, which is the nearest in L2, so that no wall is favoured.
    """
    rows, columns = len(eastward), northward.shape[1]
    circulation = np.diff(northward[1:-1], axis=1) * aspect - np.diff(eastward[:, 1:-1], axis=0) / aspect
    along_y, along_x = (4 * np.sin(np.pi * np.arange(1, count) / (2 * count)) ** 2 for count in (rows, columns))
    psi = waves.scale_modes(np.pad(circulation, 1), -1 / np.add.outer(along_y / aspect, along_x * aspect))

    def energy(eastward: Array, northward: Array) -> float:
        return float(np.square(eastward).sum() / aspect + np.square(northward).sum() * aspect)

    dropped = energy(eastward + np.diff(psi, axis=0), northward - np.diff(psi, axis=1))
    return psi, float(np.sqrt(dropped / (energy(eastward, northward) or 1)))


def _series(values: Array, cosine_axis: int | None = None) -> Array:
    """Orthonormal coefficients of values at centres, for wave numbers 1 to n - 1: sines, but on `cosine_axis`."""
    from scipy import fft

    for axis in (0, 1):
        transform, unused = (fft.dct, 0) if axis == cosine_axis else (fft.dst, -1)
        values = np.delete(transform(values, 2, axis=axis, norm="ortho"), unused, axis)
    return values


def _on_corners(coefficients: Array) -> Array:
    from scipy import fft

    return np.pad(fft.dstn(coefficients, 1, norm="ortho"), 1)


def _from_centred_fluxes(eastward: Array, northward: Array, aspect: float) -> tuple[Array, float]:
    """As `sum_fluxes`, from the centres: the nearest sine series, which smooths nothing."""
    along_y, along_x = (np.pi * np.arange(1, count) / count for count in eastward.shape)
    along_y = along_y[:, None]
    stiffness = along_y**2 / aspect + along_x**2 * aspect
    psi = (along_x * _series(northward, 1) * aspect - along_y * _series(eastward, 0) / aspect) / stiffness
    energy = np.square(eastward).sum() / aspect + np.square(northward).sum() * aspect
    kept = (stiffness * psi**2).sum() / energy if energy else 1.0
    return _on_corners(psi), float(np.sqrt(max(1 - kept, 0)))


def _wall_value(psi: Array, *, centres: bool) -> float:
    """From the values inside: any other would leave a jump at the walls, which shows in the shortest waves."""
    from scipy import fft

    field, level = (fft.dstn(each, 2 if centres else 1) for each in (psi, np.ones(psi.shape)))
    level[: len(level) * 2 // 3, : level.shape[1] * 2 // 3] = 0
    return float((field * level).sum() / np.square(level).sum()) if np.abs(level).max() > 1e-9 else float(psi.mean())


def from_streamfunction(kind: str, psi: Array, aspect: float, *, height: bool) -> Frame:
    """Walls without values are at zero; but a `height` has no natural zero, so theirs is extrapolated."""
    ring = np.concatenate([psi[0], psi[-1], psi[:, 0], psi[:, -1]])
    if kind == "centres":
        closed = _on_corners(_series(psi - _wall_value(psi, centres=True)))
    elif np.isnan(ring).all():
        closed = np.nan_to_num(psi - (_wall_value(psi[1:-1, 1:-1], centres=False) if height else 0.0))
    else:
        closed = np.nan_to_num(psi - np.nanmedian(ring))
    u, v = Basin.of(closed).velocity(closed)
    return Frame(grid.zero_on_walls(closed), float(np.hypot(u / aspect, v).max()), 0.0)


def from_fluxes(kind: str, u: Array, v: Array, aspect: float) -> Frame:
    """`u` and `v` are velocities times the length of their faces, over the mean width of a cell."""
    if kind == "faces":
        cells, speed = v.shape[1], float(np.hypot(midway(u, 1) / aspect, midway(v, 0)).max())
        psi, dropped = sum_fluxes(u / cells, v / cells, aspect)
        return Frame(psi, speed, dropped)
    if kind == "centres":
        psi, dropped = _from_centred_fluxes(u / v.shape[1], v / v.shape[1], aspect)
    else:
        psi = Basin.of(u).nearest_streamfunction(np.stack([u, v]))
        dropped = sum_fluxes(midway(u, 0), midway(v, 1), aspect)[1]
    return Frame(psi, float(np.hypot(u / aspect, v).max()), dropped)


def on_square_cells(values: Array, rows: int) -> Array:
    """A vertex field with that many rows of cells between the same walls, by cubic splines."""
    if rows == grid.rows_of(values):
        return values
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(grid.axis(grid.rows_of(values)), values)(grid.axis(rows)))


class Rectangle:
    """The chart of such water. It raises InputError for any other. With `last_try`, no further mesh is to be had."""

    def __init__(self, tiles: Tiles, lattice: Lattice, mesh: Mesh, options: SourceOptions, *, last_try: bool) -> None:
        tile, window = first_tile(tiles), lattice.water_in(lattice.whole)
        self._kind, self._height, self._tolerance = lattice.staggering.kind, lattice.height, options.wall_tolerance
        land = walls.find_land(self._kind, lattice.samples_in(window), lattice.faint(window)) | ~lattice.sea_in(window)
        if land.any():
            raise InputError(walls.describe_land(land))
        any_degrees = last_try and (self._kind != "faces" or stated_angle(mesh) is not None)
        candidates = lattice.positions(tiles, mesh)
        self.geometry = measure(candidates, tile, window, mesh, options, any_degrees=any_degrees)
        self.on_the_globe = self.geometry.on_the_globe
        rows, columns = window.shape
        self.aspect = self.geometry.aspect(rows, columns)
        self.own_basin = Basin(columns, rows / columns)
        self.outline = Outline.of(lattice, window, self.own_basin)
        self._framed = ~window.ends_with(lattice.whole)  # by side, whether the files hold cells beyond the water
        self.lacking_walls = (np.ravel(lattice.staggering.padding) > 0) & ~self._framed

    @cached_property
    def basin(self) -> Basin:
        """Its square cells."""
        own = self.own_basin
        return Basin(own.cells, max(2, round(own.rows * self.aspect)) / own.cells)

    def on_square_cells(self, psi: Array) -> Array:
        return grid.zero_on_walls(on_square_cells(psi, self.basin.rows))

    def summed(self, fields: Sequence[Array], per_face: Sequence[bool], where: str, sinks: Callable[[], bool]) -> Frame:
        """From psi, or u and v, in SI units. A frame whose flow goes through a wall is refused.

        `sinks` tells whether what seems to cross a wall that the files lack only sinks beside it.
        """
        width, cells = self.geometry.width, self.own_basin.cells
        if len(fields) == 1:
            found = from_streamfunction(self._kind, fields[0] / width**2, self.aspect, height=self._height)
            fluxes = [fields[0] * (cells / width**2)]
        else:
            u_faces, v_faces = self.geometry.sides(self._kind)
            parts = zip(fields, per_face, (self.aspect * u_faces, v_faces), strict=True)
            fluxes = [values * ((cells / width if is_flux else length) / width) for values, is_flux, length in parts]
            found = from_fluxes(self._kind, np.nan_to_num(fluxes[0]), np.nan_to_num(fluxes[1]), self.aspect)
        if (through := self._leaks(fluxes, found.speed, sinks)).max() > self._tolerance * found.speed:
            frames = [each[None] for each in fluxes]
            through = np.maximum(through, edges.by_side(self._kind, frames))
            shares = through / (found.speed or through.max())
            raise InputError(
                f"the basin in {where} cannot be used: "
                f"{edges.describe_leaks(self._kind, frames, shares, self._tolerance, self._framed)}; "
                "the frames that were examined show a closed rectangle of water"
            )
        return found

    def _leaks(self, fluxes: Sequence[Array], speed: float, sinks: Callable[[], bool]) -> Array:
        """The flow through each side."""
        if self._kind == "streamfunction":
            return edges.along_the_ring(fluxes[0])
        if self._kind != "faces":
            return edges.by_side(self._kind, [each[None] for each in fluxes])
        u, v = fluxes
        stored = np.array([walls.largest(line) for line in (v[0], v[-1], u[:, 0], u[:, -1])])
        unstored = edges.unstored_leaks(fluxes, self.lacking_walls, speed)
        if unstored.max() > self._tolerance * speed and sinks():
            return stored
        return np.asarray(np.maximum(stored, unstored))
