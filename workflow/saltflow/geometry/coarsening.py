"""A coarse sea from a fine one: its land, what became of each coast, and fields carried over to it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from saltflow.geometry import grid, places
from saltflow.geometry.coasts import SIDES, Coasts, pieces, side_length
from saltflow.geometry.grid import Array

Position = tuple[float, float]


@dataclass(frozen=True)
class CoastChanges:
    """What a coarser grid does to the land. Each change is an (x, y) in the fine basin.

    - `straits_closed`: where two coasts have merged, or a part of the sea has been cut off and left out.
    - `islands_vanished`: the middle of each island that no coarse land covers.
    - `islands_formed`: the middle of each coarse island that has parted from its coast, as a neck of land went under.
    """

    straits_closed: tuple[Position, ...] = ()
    islands_vanished: tuple[Position, ...] = ()
    islands_formed: tuple[Position, ...] = ()


def overlaps(fine: int, coarse: int) -> Array:
    """`[coarse cell, fine cell]` along one axis, in whole parts of which a coarse cell has `fine`."""
    coarse_edges, fine_edges = np.arange(coarse + 1)[:, None] * fine, np.arange(fine + 1) * coarse
    return np.maximum(
        np.minimum(coarse_edges[1:], fine_edges[1:]) - np.maximum(coarse_edges[:-1], fine_edges[:-1]), 0.0
    )


def coarse_wet(fine: Coasts, rows: int, cells: int) -> Array:
    """The cells that are more than half water."""
    return 2 * overlaps(fine.rows, rows) @ fine.wet @ overlaps(fine.cells, cells).T > fine.rows * fine.cells


def coarse_edges(fine: Coasts, rows: int, cells: int) -> dict[str, Array]:
    """On a side with any opening, a coarse cell is open unless more of its water meets a wall than an open edge."""
    return {
        side: overlaps(len(flags), side_length(side, rows, cells)) @ (2.0 * flags - fine.wet[SIDES[side]]) >= 0
        for side, flags in fine.open_edges.items()
    }


def _linear(fine: int, coarse: int) -> Array:
    return np.maximum(1 - np.abs(np.arange(coarse + 1)[:, None] * fine / coarse - np.arange(fine + 1)), 0)


@lru_cache(maxsize=8)
def _sine_series(fine: int, coarse: int) -> Array:
    """`[coarse vertex, fine vertex]` along one axis: the line between the walls, plus a sine series for the rest."""
    modes, given, wanted = np.arange(1, fine), grid.axis(fine), grid.axis(coarse)
    matrix = np.zeros((coarse + 1, fine + 1))
    matrix[1:-1] = np.sin(np.pi * np.outer(wanted[1:-1], modes)) @ np.sin(np.pi * np.outer(modes, given)) * (2 / fine)
    matrix[:, [0, -1]] = 0
    matrix[:, 0], matrix[:, -1] = 1 - wanted - matrix @ (1 - given), wanted - matrix @ given
    return matrix


def _trigonometric(fine: int, coarse: int) -> Array:
    phases = np.exp(2j * np.pi * np.outer(np.arange(coarse + 1) % coarse / coarse, np.fft.fftfreq(fine, 1 / fine)))
    return np.pad(np.fft.fft(phases).real / fine, [(0, 0), (0, 1)])


def resample(fine: Coasts, field: Array, rows: int, cells: int) -> Array:
    """By series without land. With it, along straight lines, since a series would ring at each shore."""
    if fine.has_land:
        return _linear(fine.rows, rows) @ field @ _linear(fine.cells, cells).T
    along_x = _trigonometric if fine.periodic else _sine_series
    return _sine_series(fine.rows, rows) @ field @ along_x(fine.cells, cells).T


def along_edges(fine: Coasts, coarse: Coasts, q: Array) -> Array:
    """The coarse vertex field that stands for `q` along each side with an opening. It is zero elsewhere."""
    total, sides = np.zeros((*q.shape[:-2], *coarse.free.shape)), np.zeros(coarse.free.shape)
    for side in (SIDES[name] for name in coarse.open_edges):
        water, coarse_water = fine.water[side], coarse.water[side]
        ratio = (len(water) - 1) / (len(coarse_water) - 1)
        gaps = np.abs(np.arange(len(coarse_water))[:, None] * ratio - np.arange(len(water)))
        weights = (ratio / 2 + 0.5 - gaps).clip(0, 1) * water
        known = coarse_water & weights.any(axis=1)
        means = q[..., *side] @ (weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)).T * known
        # The model's q is straight between vertices, so its values there must overshoot to have these means.
        means[..., 1:-1] -= np.diff(means, 2) / 6 * (known[:-2] & known[1:-1] & known[2:])
        total[..., *side] += means
        sides[side] += 1
    return total / np.maximum(sides, 1)


def _with_walls(shared: Array) -> Array:
    rimmed = np.pad(shared, 1)
    rimmed[0, 0] = rimmed[-1, -1] = shared[0].sum()
    return rimmed


@lru_cache(maxsize=8)
def _shared_land(fine: Coasts, coarse: Coasts) -> Array:
    """`[coarse coast, fine coast]`: how much land they share. A shared wall outweighs any."""
    shared = np.zeros((coarse.count, fine.count))
    along_y, along_x = overlaps(fine.rows, coarse.rows), overlaps(fine.cells, coarse.cells)
    new, old = coarse.of_cells, fine.of_cells
    if fine.is_open:  # its walls count as one more cell of land
        new, old, along_y, along_x = coarse.land, fine.land, _with_walls(along_y), _with_walls(along_x)
    (coarse_y, fine_y), (coarse_x, fine_x) = np.nonzero(along_y), np.nonzero(along_x)
    new, old = new[np.ix_(coarse_y, coarse_x)], old[np.ix_(fine_y, fine_x)]
    both = (new >= 0) & (old >= 0)
    np.add.at(shared, (new[both], old[both]), np.outer(along_y[coarse_y, fine_y], along_x[coarse_x, fine_x])[both])
    for wall in () if fine.is_open else (-1, 0):
        shared[coarse.of_vertices[wall, 0], fine.of_vertices[wall, 0]] = 2 * shared.max() + 1
    return shared


def sealed(fine: Coasts, coarse: Coasts, psi: Array, resampled: Array) -> Array:
    """Each coarse coast takes the value of the fine one with which it shares the most land."""
    if not fine.count:
        return coarse.sealed(resampled)
    shared = _shared_land(fine, coarse)
    values = np.where(shared.any(axis=1), fine.on_shores(psi)[..., shared.argmax(axis=1)], coarse.on_shores(resampled))
    return coarse.sealed(resampled, values)


def _points(mask: Array, scale: tuple[float, float], offset: float = 0.0) -> Array:
    return (np.argwhere(mask)[:, ::-1] + offset) * scale


def _middle(points: Array, periodic: bool) -> Position:
    if periodic:
        points = points - [1, 0] * np.rint(points - points[0])
    x, y = points.mean(axis=0)
    return float(x % 1 if periodic else x), float(y)


def _narrows(one: Array, other: Array, periodic: bool) -> Position:
    """Halfway between the nearest two points of two sets."""
    from scipy.spatial import KDTree

    gaps, nearest = KDTree(other, boxsize=[1 + 1e-12, 0] if periodic else None).query(one)
    return _middle(np.array([one[gaps.argmin()], other[nearest[gaps.argmin()]]]), periodic)


def changes(fine: Coasts, coarse: Coasts) -> CoastChanges:
    shared, periodic = _shared_land(fine, coarse), fine.periodic
    fine_cell, coarse_cell = (1 / fine.cells,) * 2, (1 / coarse.cells, fine.rows / fine.cells / coarse.rows)
    shores, owners, closed = _points(fine.shore, fine_cell), fine.of_vertices[fine.shore], []
    for sharing in shared:
        merged = np.argsort(-sharing, kind="stable")[: np.count_nonzero(sharing)]
        for count in range(1, len(merged)):
            closed.append(_narrows(shores[owners == merged[count]], shores[np.isin(owners, merged[:count])], periodic))
    if coarse.lakes:
        along_y, along_x = overlaps(fine.rows, coarse.rows), overlaps(fine.cells, coarse.cells)
        lakes, sea = pieces(coarse.given & ~coarse.wet, periodic), fine.wet & (along_y.T @ coarse.wet @ along_x > 0)
        for lake in range(coarse.lakes):
            rows, columns = map(np.unique, np.nonzero(lakes == lake))
            covered = along_y[rows].T @ (lakes[np.ix_(rows, columns)] == lake) @ along_x[columns] > 0
            row, column = places.halfway(fine, fine.wet & covered, sea)
            closed.append(((column + 0.5) / fine.cells, (row + 0.5) / fine.cells))
    vanished = [coast for coast in range(fine.first_island, fine.count) if not shared[:, coast].any()]
    heirs = [sharing.argmax() for sharing in shared.T if sharing.any()]
    formed = [coast for coast in range(coarse.first_island, coarse.count) if coast not in heirs]
    return CoastChanges(
        tuple(closed),
        tuple(_middle(_points(fine.of_cells == coast, fine_cell, 0.5), periodic) for coast in vanished),
        tuple(_middle(_points(coarse.of_cells == coast, coarse_cell, 0.5), periodic) for coast in formed),
    )
