"""Which of a file's cells are read, which of those hold water, and where that water ends: coast, open edge or join.

It is traced from a few frames. Arrays are `[sample, y, x]`, lined up with the cells.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry.basin import Basin
from saltflow.geometry.coasts import SIDES, TooLargeError
from saltflow.geometry.grid import Array
from saltflow.sources import flow_variables
from saltflow.sources.layout import walls
from saltflow.sources.layout.lattice import Lattice, stated_basin
from saltflow.sources.layout.walls import Window
from saltflow.sources.storage.tiles import joined

_FLICKER = 0.02  # of the cells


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

    @classmethod
    def of(cls, lattice: Lattice, window: Window, basin: Basin, notes: Sequence[str] = ()) -> "Outline":
        kind, padding = lattice.staggering.kind, np.array(lattice.staggering.padding).tolist()
        cells, first = list(lattice.cells_in_file), [window.rows.start, window.columns.start]
        return cls(kind, padding, cells, first, window.period, window.halo, basin.description, list(notes))

    @cached_property
    def basin(self) -> Basin:
        return Basin.from_description(self.water)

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
        kinds = [(each.kind, each.cells_in_file, each.period, set(each.basin.open_edges)) for each in (self, other)]
        mine, theirs = (
            (np.argwhere(each.basin.wet_cells) + each.first) @ [2 * self.cells_in_file[1], 1] for each in (self, other)
        )
        return kinds[0] == kinds[1] and len(np.setxor1d(mine, theirs)) <= _FLICKER * len(mine)


def _land(lattice: Lattice, window: Window) -> Array:
    from scipy import ndimage

    kind, samples = lattice.staggering.kind, lattice.samples_in(window)
    is_one_field = kind == "centres" and len(samples) == 1
    if is_one_field and lattice.height:  # which may be level anywhere
        land = np.isnan(samples[0]).all(axis=0)
    else:
        land = walls.find_land(kind, samples, lattice.faint(lattice.whole))
    if is_one_field:
        zeros = (samples[0] == 0).all(axis=0)
        blocks = zeros if len(samples[0]) > 2 else ndimage.binary_opening(zeros, np.ones((2, 2)))
        land |= ndimage.binary_propagation(blocks, mask=zeros)
    if kind == "streamfunction":
        held = np.isfinite(samples[0]).any(axis=0).astype(int)
        corners = held[1:, 1:] + held[1:, :-1] + held[:-1, 1:] + held[:-1, :-1]
        # Where the shore has no values, a cell in a corner of the coast has one.
        land = np.where(corners == 1, (land & (corners > 1)).any(), land | (corners == 0))
    return np.asarray(land | ~lattice.sea_in(window))


def _run(chosen: Array, axis: int, period: int = 0) -> slice:
    """Along an axis, from the first to the last, or round the globe if that is shorter."""
    places = np.flatnonzero(chosen.max(axis=1 - axis)[: period or None])
    steps = np.diff(places)
    if period and len(steps) and steps.max() > places[0] + period - places[-1]:
        return slice(int(places[steps.argmax() + 1]), int(places[steps.argmax()]) + period + 1)
    return slice(int(places[0]), int(places[-1]) + 1)


def _boxed(lattice: Lattice, box: Sequence[float]) -> Window:
    """The smallest window that has every cell whose centre is in the box."""
    whole, placement, where = lattice.whole, lattice.placement, lattice.tile.path
    x, y = placement.at(*(np.arange(count) + 0.5 for count in whole.shape))
    (west, east, south, north), period = box, 0
    inside = (x >= west) & (x <= east)
    if placement.on_the_globe:
        inside = (x - west) % 360 <= ((east - west) % 360 or 360)
        cells = 360 / np.abs(np.diff(np.unwrap(x[0], period=360))).mean()
        if placement.follows_meridians and abs(cells - round(cells)) < 0.1 and round(cells) <= whole.shape[1]:
            period = round(cells)
    inside &= (y >= south) & (y <= north)
    if min(inside.any(axis=0).sum(), inside.any(axis=1).sum()) < 3:
        raise InputError(
            f"source.region holds fewer than 3 by 3 cells of {where}, which reaches from {x.min():.6g} to "
            f"{x.max():.6g} and from {y.min():.6g} to {y.max():.6g} {'degrees' if placement.on_the_globe else 'm'}; "
            "give [west, east, south, north] within that"
        )
    return replace(whole, rows=_run(inside, 0), columns=_run(inside, 1, period), period=period)


def _period(lattice: Lattice, window: Window, stated: Basin | None) -> int:
    options, kind, where = lattice.options, lattice.staggering.kind, lattice.tile.path
    spans_y, spans_x = np.greater_equal(window.shape, lattice.cells_in_file)
    if options.periodic and not spans_x:
        raise InputError(f"source.periodic is set, but the water in {where} does not span its files")
    if options.periodic is False or not spans_x:
        return 0
    if stated:
        return stated.cells if stated.periodic else 0
    along_y, along_x = walls.periods(kind, samples := lattice.samples_in(window), options.wall_tolerance)
    if along_y and spans_y:
        name = "doubly periodic, that is periodic in x and y" if along_x else "periodic in y"
        raise InputError(
            f"the flow in {where} looks {name}, but a channel needs walls in the south and north; set "
            "source.periodic: false to take its edges as open"
        )
    return along_x or (walls.stored_columns(kind, samples) if options.periodic else 0)


def _open_edges(lattice: Lattice, window: Window, wet: Array, box: Window) -> dict[str, Array]:
    placement, kind, samples = lattice.placement, lattice.staggering.kind, lattice.samples_in(window)
    if kind == "faces" and not flow_variables.is_transport(lattice.tile.data):
        samples = list(map(np.multiply, samples, placement.side_lengths(*placement.at(*window.corners()))))
    reaches, tolerance = window.ends_with(box), lattice.options.wall_tolerance
    cut = reaches & ~box.ends_with(lattice.whole)
    return walls.open_edges(kind, samples, wet, tolerance, height=lattice.height, framed=~reaches, cut=cut)


def _largest_sea(wet: Array, where: object, *, periodic: bool) -> Basin:
    try:
        return Basin(wet.shape[1], wet.shape[0] / wet.shape[1], periodic, wet)
    except TooLargeError:
        raise
    except InputError:
        raise InputError(
            f"{where} has no sea of at least two cells each way; is source.level or source.region all land?"
        ) from None


def traced(lattice: Lattice) -> Outline:
    """The placement is asked for late, as a domain that is periodic both ways is refused whatever its coordinates."""
    whole, where, stated, notes = lattice.whole, lattice.tile.path, stated_basin(lattice.tile), []
    covered = joined(lattice.tiles[lattice.role], lambda tile: np.ones((1, *tile.shape)))
    if lattice.sea is None and np.isnan(covered).any():
        raise InputError(
            f"{where} and the other files of its time leave a gap: a missing tile; give all of the tiles, or a mask in "
            "source.mesh that shows the gap to be land"
        )
    box = _boxed(lattice, lattice.options.region) if lattice.options.region else whole
    window = box if stated else lattice.water_in(box)
    if period := _period(lattice, window, stated):
        halo = max(0, whole.shape[1] - period) // 2
        window = replace(window, columns=slice(halo, halo + period), period=period, halo=halo)
    sea = _largest_sea(window.crop(stated.wet_cells) if stated else ~_land(lattice, window), where, periodic=period > 0)
    rows, columns = _run(sea.wet_cells, 0), slice(0, sea.cells) if period else _run(sea.wet_cells, 1)
    window, wet = window.within(rows, columns), sea.wet_cells[rows, columns]
    opened = _open_edges(lattice, window, wet, box)
    if period and opened.keys() & {"south", "north"}:
        notes.append("The flow is periodic in x, but a channel needs two walls; its west and east count as open.")
        opened |= {"west": wet[:, 0], "east": wet[:, -1]}
    periodic = bool(period) and not notes
    # A line of cells whose open edge the files lack is left out, as nothing says what flows through it.
    lacking = np.ravel(lattice.staggering.padding) * window.ends_with(whole)
    south, north, west, east = (
        int(lacks and side in opened and not (period and side in ("west", "east")))
        for side, lacks in zip(SIDES, lacking, strict=True)
    )
    rows, columns = slice(south, wet.shape[0] - north), slice(west, wet.shape[1] - east)
    window, wet = window.within(rows, columns), wet[rows, columns]
    flags = {
        side: each[columns if side in ("south", "north") else rows] for side, each in opened.items() if not periodic
    }
    basin = Basin(wet.shape[1], wet.shape[0] / wet.shape[1], periodic, wet, open_edges=flags)
    if lakes := sea.lakes + basin.lakes:
        notes.append(f"Left out {lakes} lake(s): water that the files do not join to the largest sea.")
    return Outline.of(lattice, window, basin, notes)
