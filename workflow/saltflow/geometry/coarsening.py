"""A coarse sea from a fine one: its land, what became of each coast, and fields carried over to it."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry import checks, grid, places, series, shrinking
from saltflow.geometry.coasts import SIDES, Coasts, pieces, side_length
from saltflow.geometry.grid import Array, overlaps
from saltflow.geometry.smoothing import Smoothing

Position = tuple[float, float]
# For extrapolating to an open edge. A parabola also magnifies ripples, which only a coarser grid's means take out.
_LINE_AND_PARABOLA = (2.5, -2.0, 0.5)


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


def _linear(given: int, wanted: int) -> Array:
    """`[vertex of the wanted cells, given vertex]` along one axis: interpolation by straight lines."""
    return np.maximum(1 - np.abs(np.arange(wanted + 1)[:, None] * given / wanted - np.arange(given + 1)), 0)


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


class Coarsening(Smoothing):
    def coarser(self, cells: int) -> Self:
        """This basin at `cells` across. If its rows have to be rounded, it is stretched along y to fill them.

        A coarse cell is wet if more than half of it is water. With `shrink_land` a quarter is enough, or less in a
        strait, but islands stay, and so does land that parts two waters, however thin. Then any lakes are left out.
        """
        rows = grid.rows_for(checks.whole_number("cells", cells, 2, self.cells), self.height)
        if rows < 2:
            least = math.ceil(1.5 / self.height)
            raise InputError(f"{cells} cells leave fewer than two rows in a basin this narrow; use at least {least}")
        if self.shrink_land:
            wet, opened = shrinking.shrunk(self.coasts, rows, cells)
            return replace(self, cells=cells, height=rows / cells, wet=wet, open_edges=opened, shrink_land=False)
        water = None if self.wet is None else overlaps(self.rows, rows) @ self.wet @ overlaps(self.cells, cells).T
        # On a side with any opening, a coarse cell is open unless more of its water meets a wall than an open edge.
        opened = {
            side: overlaps(len(gap), side_length(side, rows, cells)) @ (2.0 * gap - self.wet_cells[SIDES[side]]) >= 0
            for side, gap in self.coasts.open_edges.items()
        }
        mostly_water = None if water is None else 2 * water > self.rows * self.cells
        return replace(self, cells=cells, height=rows / cells, wet=mostly_water, open_edges=opened)

    def resample(self, field: Array, cells: int) -> Array:
        """A smooth vertex `field`, such as a forcing, at the vertices of the basin `cells` across, unsmoothed.

        A streamfunction needs `coarse_grain`, which also makes it constant along the coarse coasts.
        """
        rows, (stride, rest), field = self.coarser(cells).rows, divmod(self.cells, cells), self._level(field)
        if not rest and stride * rows == self.rows:
            return field[..., ::stride, ::stride].copy()
        if self.wet is not None:  # a series would ring at each shore
            return _linear(self.rows, rows) @ field @ _linear(self.cells, cells).T
        return series.through(self.rows, rows, False) @ field @ series.through(self.cells, cells, self.periodic).T

    def coarse_grain(self, streamfunction: Array, cells: int, kind: str | None = "helmholtz") -> Array:
        """`streamfunction` as one of the basin `cells` across, after smoothing of this `kind`, or none.

        Each coarse coast takes the value of the fine coast with which it shares the most land.
        """
        smooth = self.smooth(streamfunction, cells, kind) if kind else streamfunction
        coarse, basin = self.resample(self._own(smooth), cells), self.coarser(cells)
        values = basin.coasts.on_shores(coarse)
        if self.coasts.count:
            shared = _shared_land(self.coasts, basin.coasts)
            values = np.where(shared.any(axis=1), self.coasts.on_shores(smooth)[..., shared.argmax(axis=1)], values)
        return basin.levelled(basin.coasts.sealed(coarse, values))

    def coarse_inflow(self, streamfunction: Array, cells: int) -> Array:
        """The potential vorticity that `streamfunction` brings through the open edges of the basin `cells` across.

        It is a vertex field of that basin, and zero off its rim. It suits a deconvolved forecast.
        """
        coarse, q = self.coarser(cells).coasts, self._local_vorticity(streamfunction, True, _LINE_AND_PARABOLA)
        total, sides = np.zeros((*q.shape[:-2], *coarse.free.shape)), np.zeros(coarse.free.shape)
        for side in (SIDES[name] for name in coarse.open_edges):
            water, coarse_water = self.water[side], coarse.water[side]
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

    def coast_changes(self, cells: int) -> CoastChanges:
        """What becomes of the land at `cells` across.

        The result lists the (x, y) of its `straits_closed`, `islands_vanished` and `islands_formed`.
        """
        fine, coarse = self.coasts, self.coarser(cells).coasts
        shared, periodic = _shared_land(fine, coarse), fine.periodic
        fine_cell, coarse_cell = (1 / fine.cells,) * 2, (1 / coarse.cells, fine.rows / fine.cells / coarse.rows)
        shores, owners, closed = _points(fine.shore, fine_cell), fine.of_vertices[fine.shore], []
        for sharing in shared:
            merged = np.argsort(-sharing, kind="stable")[: np.count_nonzero(sharing)]
            for count in range(1, len(merged)):
                closed.append(
                    _narrows(shores[owners == merged[count]], shores[np.isin(owners, merged[:count])], periodic)
                )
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


def _projection(fine: int, coarse: int, periodic: bool) -> Array:
    """`[coarse vertex, fine vertex]` along one axis: the broken line that is nearest in the mean square."""
    hats = _linear(coarse, fine).T
    if periodic:
        hats = np.vstack([hats[0] + hats[-1], hats[1:-1]])
    weighted = hats * np.r_[0.5, np.ones(fine - 1), 0.5]
    matrix = np.linalg.solve(weighted @ hats.T, weighted)
    return np.vstack([matrix, matrix[0]]) if periodic else matrix


def averaged(field: Array, fine: Coarsening, coarse: Coarsening) -> Array:
    """The nearest vertex field `[..., y, x]` of the `coarse` basin. It has the same integral, with land included.

    It suits a forcing or a bottom, whose values at the coarse vertices alone would be aliased.
    """
    along_y, along_x = _projection(fine.rows, coarse.rows, False), _projection(fine.cells, coarse.cells, fine.periodic)
    return along_y @ field @ along_x.T


def unaliased(field: Array, fine: Coarsening, coarse: Coarsening) -> Array:
    """The field's own values if the `coarse` basin can hold its curvature, and otherwise the `averaged` ones."""
    bend = max(np.linalg.norm(np.diff(field, 2, axis)) for axis in (-2, -1)) * (fine.cells / coarse.cells) ** 2
    shortest_wave = np.pi**2 * np.linalg.norm(field - field.mean(axis=(-2, -1), keepdims=True))
    return averaged(field, fine, coarse) if bend > shortest_wave else fine.resample(field, coarse.cells)
