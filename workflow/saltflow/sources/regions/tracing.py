"""Finds a source's outline from a few frames. Arrays are `[sample, y, x]`, lined up with the cells."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from saltflow.errors import InputError
from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.model.seas.coasts import TooLargeError
from saltflow.sources.conventions import variables
from saltflow.sources.layout import collocation, leaks, walls
from saltflow.sources.layout.lattice import Lattice, Tiles, faint
from saltflow.sources.layout.leaks import SIDES
from saltflow.sources.layout.staggering import Staggering
from saltflow.sources.options import Options
from saltflow.sources.regions import edges
from saltflow.sources.regions.outline import Outline, Window
from saltflow.sources.regions.placement import Placement
from saltflow.sources.storage import tiles as joining
from saltflow.sources.storage.tiles import Tile


def stated_basin(tile: Tile) -> Basin | None:
    """Saltflow's own files describe theirs."""
    described = tile.dataset.attrs.get("saltflow_basin")
    basin = Basin.from_description(json.loads(described)) if described else None
    return basin if basin and basin.shape[-2:] == tile.shape else None


class CoastalLattice(Lattice):
    def _placed(self, samples: Sequence[Array], tile: Tile, *, height: bool) -> Staggering:
        """A ragged coast hides where the walls are, and gridded products have their values at the centres."""
        if stated_basin(tile):
            return Staggering(self.staggering.kind)
        missing = np.asarray(np.isnan(samples[0]).all(axis=0))
        ragged = (missing & ~missing.all(axis=0) & ~missing.all(axis=1, keepdims=True)).any()
        centred = height or (ragged and len(samples) == 2 and collocation.declared_points(tile) != "corners")
        if centred and not self._options.points:
            return Staggering("centres")
        return super()._placed(samples, tile, height=height)


def _land(kind: str, samples: Sequence[Array], sea: Array | None, weak: float, *, height: bool) -> Array:
    from scipy import ndimage

    if kind == "centres" and len(samples) == 1:
        zeros = (samples[0] == 0).all(axis=0)
        blocks = zeros if len(samples[0]) > 2 else ndimage.binary_opening(zeros, np.ones((2, 2)))
        land = np.isnan(samples[0]).all(axis=0) | ndimage.binary_propagation(blocks, mask=zeros)
        land = land if sea is None else land | ~sea
        return np.asarray(land if height else land | walls.find_land(kind, samples, None, weak))
    land = walls.find_land(kind, samples, None, weak)
    if kind == "streamfunction":
        held = np.isfinite(samples[0]).any(axis=0).astype(int)
        corners = held[1:, 1:] + held[1:, :-1] + held[:-1, 1:] + held[:-1, :-1]
        # Where the shore has no values, a cell in a corner of the coast has one.
        land = np.where(corners == 1, (land & (corners > 1)).any(), land | (corners == 0))
    return land if sea is None else land | ~sea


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
        period = round(cells) * bool(placement.follows_meridians and abs(cells - round(cells)) < 0.1)
    inside &= (y >= south) & (y <= north)
    if min(inside.any(axis=0).sum(), inside.any(axis=1).sum()) < 3:
        raise InputError(
            f"source.region holds fewer than 3 by 3 cells of {where}, which reaches "
            f"from {x.min():.6g} to {x.max():.6g} "
            f"and from {y.min():.6g} to {y.max():.6g} {'degrees' if placement.on_the_globe else 'm'}; give [west, "
            "east, south, north] within that"
        )
    period *= period <= whole.shape[1]
    return replace(whole, rows=_run(inside, 0), columns=_run(inside, 1, period), period=period)


def _refuse_missing_tiles(tiles: Tiles, lattice: Lattice, where: str) -> None:
    lead = next(iter(tiles.values()))
    if lattice.sea is None and np.isnan(joining.join(lead, [np.ones((1, *tile.shape)) for tile in lead])).any():
        raise InputError(
            f"{where} and the other files of its time leave a gap: a missing tile; give all of the tiles, or a mask in "
            "source.mesh that shows the gap to be land"
        )


class Tracer:
    """`placed` is put off, as a domain that is periodic both ways is refused whatever its coordinates."""

    def __init__(
        self, tiles: Tiles, lattice: Lattice, placed: Callable[[], Placement], options: Options, *, height: bool
    ) -> None:
        self._roles, self._lattice, self._placed, self._options = list(tiles), lattice, placed, options
        self._tile, self._kind, self._height = next(iter(tiles.values()))[0], lattice.staggering.kind, height
        self._where, self._weak = str(self._tile.path), faint(self._tile, lattice.samples)
        _refuse_missing_tiles(tiles, lattice, self._where)
        rows, columns = (slice(0, count) for count in lattice.cells_in_file)
        self._whole = Window(rows, columns, lacks_west=bool(lattice.staggering.padding[1][0]))
        self._stated = stated_basin(self._tile)
        self._sea = self._stated.wet_cells if self._stated else lattice.sea_at_the_level

    def _samples(self, window: Window) -> list[Array]:
        pairs = zip(self._roles, self._lattice.samples, strict=True)
        return [window.crop(each, self._kind, role) for role, each in pairs]

    def _mask(self, window: Window) -> Array | None:
        return None if self._sea is None else window.crop(self._sea, "centres", "")

    def _wet(self, window: Window) -> Array:
        if self._stated:
            return window.crop(self._stated.wet_cells, "centres", "")
        return ~_land(self._kind, self._samples(window), self._mask(window), self._weak, height=self._height)

    def _ends(self, window: Window, outer: Window) -> Array:
        """Whether each side of `window` is that of `outer`."""
        pairs = (window.rows, outer.rows), (window.columns, outer.columns)
        return np.ravel([(mine.start == theirs.start, mine.stop == theirs.stop) for mine, theirs in pairs])

    def _period(self, window: Window) -> int:
        if self._options.periodic is False or window.shape[1] < self._whole.shape[1]:
            if self._options.periodic:
                raise InputError(f"source.periodic is set, but the water in {self._where} does not span its files")
            return 0
        if self._stated:
            return self._stated.cells * self._stated.periodic
        samples, tolerance = self._samples(window), self._options.wall_tolerance
        along_y, along_x = edges.periods(self._kind, samples, tolerance)
        if along_y and window.shape[0] == self._whole.shape[0]:
            name = "doubly periodic, that is periodic in x and y" if along_x else "periodic in y"
            raise InputError(
                f"the flow in {self._where} looks {name}, but a channel needs walls in the south and north; set "
                "source.periodic: false to take its edges as open"
            )
        return along_x or (edges.stored_columns(self._kind, samples) if self._options.periodic else 0)

    def _open(self, window: Window, wet: Array, box: Window) -> dict[str, Array]:
        placement, samples = self._placed(), self._samples(window)
        if self._kind == "faces" and not variables.is_transport(self._tile.data):
            lengths = placement.side_lengths(*placement.at(*window.corners()))
            samples = [each * length for each, length in zip(samples, lengths, strict=True)]
        reaches = self._ends(window, box)
        cut = reaches & ~self._ends(box, self._whole)
        evidence = edges.Evidence(self._kind, samples, wet, self._options.wall_tolerance, self._height)
        return evidence.open_edges(framed=~reaches, cut=cut)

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
        window = box
        if not self._stated:
            water = walls.find_water(self._kind, self._samples(box), self._mask(box), self._weak, self._where)
            window = box.within(water.rows, water.columns)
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
        lacking = np.ravel(lattice.staggering.padding) * self._ends(window, self._whole)
        south, north, west, east = (
            int(lacks and side in opened and not (period and side in SIDES[2:]))
            for side, lacks in zip(leaks.SIDES, lacking, strict=True)
        )
        rows, columns = slice(south, wet.shape[0] - north), slice(west, wet.shape[1] - east)
        window, wet = window.within(rows, columns), wet[rows, columns]
        flags = {side: each[columns if side in SIDES[:2] else rows] for side, each in opened.items() if not periodic}
        basin = Basin(wet.shape[1], wet.shape[0] / wet.shape[1], periodic, wet, open_edges=flags)
        if lakes := lakes + basin.lakes:
            notes.append(f"Left out {lakes} lake(s): water that the files do not join to the largest sea.")
        padding = np.array(lattice.staggering.padding).tolist()
        first = [window.rows.start, window.columns.start]
        return Outline(
            self._kind,
            padding,
            list(lattice.cells_in_file),
            first,
            window.period,
            window.halo,
            basin.description,
            notes,
        )
