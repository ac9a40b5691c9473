"""Which of a file's cells are read, which of those hold water, and where that water ends: coast, open edge or join.

It is traced from a few frames. Arrays are `[sample, y, x]`, lined up with the cells.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry.basin import Basin
from saltflow.geometry.coasts import TooLargeError
from saltflow.geometry.grid import Array
from saltflow.sources import flow_variables
from saltflow.sources.layout import edges, walls
from saltflow.sources.layout.edges import SIDES
from saltflow.sources.layout.lattice import Lattice, Tiles, first_tile, stated_basin
from saltflow.sources.layout.staggering import Staggering
from saltflow.sources.layout.walls import Window
from saltflow.sources.options import SourceOptions
from saltflow.sources.regions.placement import Placement
from saltflow.sources.storage.tiles import join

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
        return cls(
            kind=lattice.staggering.kind,
            padding=np.array(lattice.staggering.padding).tolist(),
            cells_in_file=list(lattice.cells_in_file),
            first=[window.rows.start, window.columns.start],
            period=window.period,
            halo=window.halo,
            water=basin.description,
            notes=list(notes),
        )

    @cached_property
    def basin(self) -> Basin:
        return Basin.from_description(self.water)

    @property
    def staggering(self) -> Staggering:
        (south, north), (west, east) = self.padding
        return Staggering(self.kind, ((south, north), (west, east)))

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
        if (
            len(
                {
                    (each.kind, *each.cells_in_file, each.period, *sorted(each.basin.open_edges))
                    for each in (self, other)
                }
            )
            > 1
        ):
            return False
        mine, theirs = (
            (np.argwhere(each.basin.wet_cells) + each.first) @ [2 * self.cells_in_file[1], 1] for each in (self, other)
        )
        return len(np.setxor1d(mine, theirs)) <= _FLICKER * len(mine)


def _land(kind: str, samples: Sequence[Array], weak: float, *, height: bool) -> Array:
    from scipy import ndimage

    if kind == "centres" and len(samples) == 1:
        zeros = (samples[0] == 0).all(axis=0)
        blocks = zeros if len(samples[0]) > 2 else ndimage.binary_opening(zeros, np.ones((2, 2)))
        land = np.isnan(samples[0]).all(axis=0) | ndimage.binary_propagation(blocks, mask=zeros)
        if not height:
            land |= walls.find_land(kind, samples, weak)
    else:
        land = walls.find_land(kind, samples, weak)
    if kind == "streamfunction":
        held = np.isfinite(samples[0]).any(axis=0).astype(int)
        corners = held[1:, 1:] + held[1:, :-1] + held[:-1, 1:] + held[:-1, :-1]
        # Where the shore has no values, a cell in a corner of the coast has one.
        land = np.where(corners == 1, (land & (corners > 1)).any(), land | (corners == 0))
    return np.asarray(land)


def _run(chosen: Array, axis: int, period: int = 0) -> slice:
    """Along an axis, from the first to the last, or round the globe if that is shorter."""
    places = np.flatnonzero(chosen.max(axis=1 - axis)[: period or None])
    steps = np.diff(places)
    if period and len(steps) and steps.max() > places[0] + period - places[-1]:
        return slice(int(places[steps.argmax() + 1]), int(places[steps.argmax()]) + period + 1)
    return slice(int(places[0]), int(places[-1]) + 1)


def _boxed(whole: Window, placement: Placement, box: Sequence[float], where: str) -> Window:
    """The smallest window that has every cell whose centre is in the box."""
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


def _refuse_missing_tiles(tiles: Tiles, lattice: Lattice, where: str) -> None:
    lead = next(iter(tiles.values()))
    if lattice.sea is None and np.isnan(join(lead, [np.ones((1, *tile.shape)) for tile in lead])).any():
        raise InputError(
            f"{where} and the other files of its time leave a gap: a missing tile; give all of the tiles, or a mask in "
            "source.mesh that shows the gap to be land"
        )


class Tracer:
    """`placed` is put off, as a domain that is periodic both ways is refused whatever its coordinates."""

    def __init__(self, tiles: Tiles, lattice: Lattice, placed: Callable[[], Placement], options: SourceOptions) -> None:
        self._lattice, self._placed, self._options = lattice, placed, options
        self._tile, self._kind, self._whole = first_tile(tiles), lattice.staggering.kind, lattice.whole
        self._where = str(self._tile.path)
        _refuse_missing_tiles(tiles, lattice, self._where)
        self._stated = stated_basin(self._tile)

    def _wet(self, window: Window) -> Array:
        if self._stated:
            return window.crop(self._stated.wet_cells, "centres", "")
        lattice = self._lattice
        land = _land(self._kind, lattice.samples_in(window), lattice.faint(self._whole), height=lattice.height)
        return ~land & lattice.sea_in(window)

    def _period(self, window: Window) -> int:
        if self._options.periodic is False or window.shape[1] < self._whole.shape[1]:
            if self._options.periodic:
                raise InputError(f"source.periodic is set, but the water in {self._where} does not span its files")
            return 0
        if self._stated:
            return self._stated.cells if self._stated.periodic else 0
        samples, tolerance = self._lattice.samples_in(window), self._options.wall_tolerance
        along_y, along_x = edges.periods(self._kind, samples, tolerance)
        if along_y and window.shape[0] == self._whole.shape[0]:
            name = "doubly periodic, that is periodic in x and y" if along_x else "periodic in y"
            raise InputError(
                f"the flow in {self._where} looks {name}, but a channel needs walls in the south and north; set "
                "source.periodic: false to take its edges as open"
            )
        return along_x or (edges.stored_columns(self._kind, samples) if self._options.periodic else 0)

    def _open(self, window: Window, wet: Array, box: Window) -> dict[str, Array]:
        placement, samples = self._placed(), self._lattice.samples_in(window)
        if self._kind == "faces" and not flow_variables.is_transport(self._tile.data):
            lengths = placement.side_lengths(*placement.at(*window.corners()))
            samples = [each * length for each, length in zip(samples, lengths, strict=True)]
        reaches = window.ends_with(box)
        cut = reaches & ~box.ends_with(self._whole)
        flow = edges.EdgeFlow(self._kind, samples, wet, self._options.wall_tolerance, self._lattice.height)
        return flow.open_edges(framed=~reaches, cut=cut)

    def _largest_sea(self, window: Window, *, periodic: bool) -> tuple[Window, Array, int]:
        wet = self._wet(window)
        try:
            sea = Basin(wet.shape[1], wet.shape[0] / wet.shape[1], periodic, wet)
        except TooLargeError:
            raise
        except InputError:
            raise InputError(
                f"{self._where} has no sea of at least two cells each way; is source.level or source.region all land?"
            ) from None
        rows = _run(sea.wet_cells, 0)
        columns = slice(0, sea.cells) if periodic else _run(sea.wet_cells, 1)
        return window.within(rows, columns), sea.wet_cells[rows, columns], sea.lakes

    def outline(self) -> Outline:
        options, lattice, notes = self._options, self._lattice, []
        box = _boxed(self._whole, self._placed(), options.region, self._where) if options.region else self._whole
        window = box if self._stated else lattice.water_in(box)
        if period := self._period(window):
            halo = max(0, self._whole.shape[1] - period) // 2
            window = replace(window, columns=slice(halo, halo + period), period=period, halo=halo)
        window, wet, lakes = self._largest_sea(window, periodic=bool(period))
        opened = self._open(window, wet, box)
        if period and opened.keys() & {"south", "north"}:
            notes.append("The flow is periodic in x, but a channel needs two walls; its west and east count as open.")
            opened |= {"west": wet[:, 0], "east": wet[:, -1]}
        periodic = bool(period) and not notes
        # A line of cells whose open edge the files lack is left out, as nothing says what flows through it.
        lacking = np.ravel(lattice.staggering.padding) * window.ends_with(self._whole)
        south, north, west, east = (
            int(lacks and side in opened and not (period and side in SIDES[2:]))
            for side, lacks in zip(SIDES, lacking, strict=True)
        )
        rows, columns = slice(south, wet.shape[0] - north), slice(west, wet.shape[1] - east)
        window, wet = window.within(rows, columns), wet[rows, columns]
        flags = {side: each[columns if side in SIDES[:2] else rows] for side, each in opened.items() if not periodic}
        basin = Basin(wet.shape[1], wet.shape[0] / wet.shape[1], periodic, wet, open_edges=flags)
        if lakes := lakes + basin.lakes:
            notes.append(f"Left out {lakes} lake(s): water that the files do not join to the largest sea.")
        return Outline.of(lattice, window, basin, notes)
