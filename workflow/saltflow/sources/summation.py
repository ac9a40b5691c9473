"""From fluxes on the cells' faces or at their centres to the streamfunction on their corners."""

from dataclasses import dataclass

import numpy as np

from saltflow.model import elliptic, grid
from saltflow.model.grid import Array


@dataclass(frozen=True)
class Frame:
    """Lengths are in basin widths."""

    streamfunction: Array
    speed: float  # the largest
    dropped: float  # the share of the rms velocity that is divergent, or crosses a coast


def sum_fluxes(eastward: Array, northward: Array, aspect: float) -> tuple[Array, float]:
    """psi, and the share of the rms velocity that it leaves out. `aspect` is a cell's height over its width.

    If the fluxes have no divergence, psi is their running sum from any wall. Otherwise it is the one with their
    vorticity, which is the nearest in L2, so that no wall is favoured.
    """
    rows, columns = len(eastward), northward.shape[1]
    circulation = np.diff(northward[1:-1], axis=1) * aspect - np.diff(eastward[:, 1:-1], axis=0) / aspect
    along_y, along_x = (4 * np.sin(np.pi * np.arange(1, count) / (2 * count)) ** 2 for count in (rows, columns))
    psi = elliptic.scale_modes(np.pad(circulation, 1), -1 / np.add.outer(along_y / aspect, along_x * aspect))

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
    u, v = grid.vertex_velocity(closed)
    return Frame(grid.zero_on_walls(closed), float(np.hypot(u / aspect, v).max()), 0.0)


def from_fluxes(kind: str, u: Array, v: Array, aspect: float) -> Frame:
    """`u` and `v` are velocities times the length of their faces, over the mean width of a cell."""
    if kind == "faces":
        cells, speed = v.shape[1], float(np.hypot((u[:, 1:] + u[:, :-1]) / aspect, v[1:] + v[:-1]).max() / 2)
        psi, dropped = sum_fluxes(u / cells, v / cells, aspect)
        return Frame(psi, speed, dropped)
    if kind == "centres":
        psi, dropped = _from_centred_fluxes(u / v.shape[1], v / v.shape[1], aspect)
    else:
        psi = elliptic.nearest_streamfunction(np.stack([u, v]))
        dropped = sum_fluxes((u[1:] + u[:-1]) / 2, (v[:, 1:] + v[:, :-1]) / 2, aspect)[1]
    return Frame(psi, float(np.hypot(u / aspect, v).max()), dropped)


def on_square_cells(values: Array, rows: int) -> Array:
    """A vertex field with that many rows of cells between the same walls, by cubic splines."""
    if rows == grid.rows_of(values):
        return values
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(grid.axis(grid.rows_of(values)), values)(grid.axis(rows)))
