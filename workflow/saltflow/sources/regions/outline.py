"""Which of a file's cells are read, which of those hold water, and where that water ends: coast, open edge or join."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.sources.layout.staggering import Padding, Staggering
from saltflow.sources.layout.walls import WetCells, more_points

_FLICKER = 0.02  # of the cells


@dataclass(frozen=True)
class Window(WetCells):
    """Its columns may run past the files' last, and on from their first."""

    period: int = 0  # the columns after which the files repeat
    halo: int = 0  # the columns before the first whole period
    lacks_west: bool = False  # whether the files lack the first cell's western edge

    def crop(self, values: Array, kind: str, role: str) -> Array:
        if not self.period:
            return super().crop(values, kind, role)
        more_rows, on_edges = more_points(kind, role)
        columns = self.halo + (np.arange(self.columns.start, self.columns.stop + on_edges) - self.halo) % self.period
        if on_edges and self.lacks_west:
            columns[columns == 0] = self.period
        return values[..., self.rows.start : self.rows.stop + more_rows, columns]

    def within(self, rows: slice, columns: slice) -> "Window":
        """A part, counted from this one's corner."""
        south, west = self.rows.start, self.columns.start
        return replace(
            self,
            rows=slice(int(south + rows.start), int(south + rows.stop)),
            columns=slice(int(west + columns.start), int(west + columns.stop)),
        )

    def corners(self) -> tuple[Array, Array]:
        """The rows and the columns, in the files' count."""
        return np.arange(self.rows.start, self.rows.stop + 1), np.arange(self.columns.start, self.columns.stop + 1)


@dataclass(frozen=True)
class Outline:
    """What sampled frames tell. It is stored, so that a record that grows or is archived keeps its coast."""

    kind: str
    padding: list[list[int]]
    cells_in_file: list[int]
    first: list[int]  # the window's row and column
    period: int
    halo: int
    water: dict[str, Any]  # the `description` of a basin of the window's cells
    notes: list[str]

    @cached_property
    def basin(self) -> Basin:
        return Basin.from_description(self.water)

    @property
    def staggering(self) -> Staggering:
        (south, north), (west, east) = self.padding
        padding: Padding = (south, north), (west, east)
        return Staggering(self.kind, padding)

    @property
    def window(self) -> Window:
        (row, column), (rows, columns) = self.first, self.basin.wet_cells.shape
        spans = slice(row, row + rows), slice(column, column + columns)
        return Window(*spans, self.period, self.halo, bool(self.padding[1][0]))

    @property
    def description(self) -> dict[str, Any]:
        return asdict(self)

    def resembles(self, other: "Outline") -> bool:
        """Whether they differ only as sampling other frames of one source would make them."""
        if len({(each.kind, *each.cells_in_file, each.period) for each in (self, other)}) > 1:
            return False
        mine, theirs = (
            (np.argwhere(each.basin.wet_cells) + each.first) @ [2 * self.cells_in_file[1], 1] for each in (self, other)
        )
        return len(np.setxor1d(mine, theirs)) <= _FLICKER * len(mine)
