"""Reads another model's flow as a streamfunction: in water of any shape, on any grid, at one level or in layers."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.conventions import gridded, units
from saltflow.conventions.scales import GRAVITY
from saltflow.errors import InputError, duration
from saltflow.geometry.coasts import MOST_CELLS, TooLargeError, check_cells
from saltflow.geometry.grid import Array
from saltflow.sources import components
from saltflow.sources.layout import levels
from saltflow.sources.layout.lattice import Lattice, stated_basin
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.layout.walls import cells_round_land
from saltflow.sources.options import MESHES_OF_MOM6, SourceOptions, meshes_in
from saltflow.sources.regions import nearest
from saltflow.sources.regions.chart import Chart
from saltflow.sources.regions.nearest import Frame
from saltflow.sources.regions.outline import Outline, traced
from saltflow.sources.regions.rectangle import Rectangle
from saltflow.sources.storage.frames import Frames, OpenFiles, scan
from saltflow.sources.storage.tiles import Tile, Tiles, joined, refuse_missing_tiles
from saltflow.system.paths import matching_files

_FLICKER = 0.01  # the share of a frame's values that it may lack, beyond a coast, and still be sampled
_MOST_FILLED = 0.05  # of the water, in one frame
_SAMPLES = 5  # frames from which land is told, where no mask tells it


class Reader:
    """Surveys the files once, then reads any frame.

    `known` is the outline that an earlier reader of the same source traced. With `rectangle`, it raises InputError
    unless the water is a closed rectangle of even cells.
    """

    chart: Rectangle | Chart  # how the files' cells become flat and square
    most_filled = 0  # the most values that were missing in the water, in any frame read so far

    def __init__(self, frames: Frames, options: SourceOptions, known: Outline | None, *, rectangle: bool) -> None:
        self.frames, self.options, self.open_files, self.is_rectangle = frames, options, OpenFiles(options), rectangle
        for pattern in options.mesh:
            if not matching_files([pattern]):
                raise InputError(f"source.mesh: nothing matches {pattern}")
        skipped = frames.seconds[0] + options.skip_ett * options.ett_seconds * (1 - 1e-9)
        self.first_frame = int(np.searchsorted(frames.seconds, skipped))
        if self.first_frame == len(frames.seconds):
            span, skip = np.ptp(frames.seconds) / options.ett_seconds, duration(options.skip_ett, plain="{}")
            cover = duration(span, plain=f"{{}} ett of {options.ett_seconds:g} s")
            raise InputError(f"source.files cover {cover}, and source.skip_ett ({skip}) leaves it all out; lower it")
        beside = [path for path in meshes_in(frames.path_of(0).parent) if not (options.mesh or path in frames.paths)]
        with self.open_files:
            samples = self._sample()
            self.found_mesh = beside if beside and self._is_better_with(beside, samples[0].shape[1:]) else []
            try:
                self._survey(samples, known, last_try=self.found_mesh == beside)
            except MeshNeededError:
                if self.found_mesh == beside:
                    raise
                self.found_mesh = beside
                self._survey(samples, known, last_try=True)

    @property
    def first_tiles(self) -> Sequence[Tile]:
        """Those of the first variable, in the first sampled frame."""
        return next(iter(self.tiles(self.sampled[0]).values()))

    def coriolis(self) -> tuple[Array, str] | None:
        """Values of f, and where they are from."""
        with self.open_files:
            return components.coriolis(self.geometry, self.mesh, self.wet_cells)

    def _is_better_with(self, mesh: Sequence[Path], shape: tuple[int, ...]) -> bool:
        """A mask tells land from still water. Even in a rectangle, MOM6's degrees may be nominal, and a depth mean
        needs the sea floor.
        """
        is_mean = levels.chosen(self.first_tiles[0], self.options.level) is None
        is_wanted = not self.is_rectangle or is_mean or any(map(mesh[0].match, MESHES_OF_MOM6))
        return is_wanted and Mesh(self.open_files, mesh).covers(shape)

    def tiles(self, frame: int) -> Tiles:
        """Call it inside `with flow.open_files`."""
        found: dict[str, list[Tile]] = {}
        for number, position in dict.fromkeys(zip(self.frames.files[frame], self.frames.positions[frame], strict=True)):
            for role, choice in self.open_files.choices(path := self.frames.paths[number]).items():
                found.setdefault(role, []).append(self.open_files.tile(path, choice.name, int(position), role))
        if sorted(found) not in (["streamfunction"], ["u", "v"]):
            raise InputError(f"{self.frames.path_of(frame)} no longer holds the flow that it held when it was listed")
        return dict(sorted(found.items()))

    def _raw(self, role: str, tiles: Sequence[Tile]) -> Array:
        """At the level asked for, or else the top."""
        level = levels.chosen(tiles[0], "surface" if self.options.level == "mean" else self.options.level)
        values = joined(tiles, lambda tile: tile.values(level))[0]
        if role != "streamfunction":  # packing with an offset moves the zeros of land
            step = max(abs(tile.data.encoding.get("scale_factor", 0)) for tile in tiles)
            values[np.abs(values) <= 0.501 * step] = 0
        return np.asarray(values)

    def _sample(self) -> list[Array]:
        """Frames from all through the record. Sets `sampled`."""
        frames = np.unique(np.linspace(self.first_frame, len(self.frames.seconds) - 1, _SAMPLES).astype(int)).tolist()
        raw = cache(lambda frame: list(starmap(self._raw, self.tiles(frame).items())))
        size = raw(frames[-1])[0].size
        if size > MOST_CELLS and not self.options.region:  # tracing so large a coast takes gigabytes
            check_cells(min(cells_round_land(raw(frame)) for frame in frames[-2:]))  # two, as one may be faulty
        # Land is missing in every frame. Frames that miss more are faulty, and are refused if they are ever used.
        gaps = {frame: sum(np.isnan(each).sum() for each in raw(frame)) for frame in frames}
        most = min(gaps.values()) + (0 if self.is_rectangle else _FLICKER * size)
        self.sampled = [frame for frame in frames if gaps[frame] <= most]
        return [np.stack(each) for each in zip(*map(raw, self.sampled), strict=True)]

    def _survey(self, samples: Sequence[Array], known: Outline | None, *, last_try: bool) -> None:
        """Finds the points, the water and the size of its cells, and how to read each variable."""
        options, frames, tiles = self.options, self.frames, self.first_tiles
        if min(samples[0].shape[1:]) < 2 or np.isnan(samples[0]).all():
            raise InputError(f"{tiles[0]} has only missing values, or one row, at this source.level")
        refuse_missing_tiles(tiles)
        own = [frames.paths[k] for k in frames.files[self.sampled[0]]]
        unused = [frames.paths[k] for k in np.setdiff1d(np.arange(len(frames.paths)), frames.files)]
        self.mesh = Mesh(self.open_files, [*own, *matching_files(options.mesh), *unused, *self.found_mesh])
        if known and known.kind != "faces":
            options = replace(options, points="centres" if known.kind == "centres" else "corners")
        sampled = list(map(self.tiles, self.sampled))
        self.lattice = lattice = Lattice(sampled, samples, self.mesh, options, coastal=not self.is_rectangle)
        if known:
            lattice.staggering = replace(lattice.staggering, kind=known.kind, padding=known.padding)
        if self.is_rectangle:
            self.chart = Rectangle(lattice, last_try=last_try)
        else:
            self.chart = Chart(known or traced(lattice), lattice)
        self.outline, self.geometry, self.staggering = self.chart.outline, self.chart.geometry, lattice.staggering
        self.wet_cells, self.cells_in_file = self.outline.window, tuple(self.outline.cells_in_file)
        # On the globe, a flow without units is taken to be in SI units.
        self.has_units = self.geometry.has_units and bool(units.stated(tiles[0].data) or self.chart.on_the_globe)
        self.traced_outline = None if self.is_rectangle else self.outline.description  # for a later reader
        kind = self.staggering.kind
        self._needed = {role: nearest.in_the_water(self.outline.basin, kind, role) for role in lattice.tiles}
        self._describe(lattice)
        self._is_one_of_several_levels = tiles[0].levels > 1 and lattice.level != "mean"
        lattice.let_go()
        self.examples = self._examples()

    def _describe(self, lattice: Lattice) -> None:
        """Sets `components`, and what a campaign makes of the vertical."""
        options, wet, role = self.options, self.geometry, lattice.role
        if wet.maps:
            wet = replace(wet, maps=(wet.maps[0], self.chart.own_basin.masked(wet.maps[1])))
        coriolis, needed = options.coriolis, not self.is_rectangle and (options.layers or options.radius)
        is_of_use = needed or self.has_units or lattice.height
        found = components.coriolis(wet, self.mesh, self.wet_cells) if is_of_use else None
        if lattice.height and options.layers:
            raise InputError(f"source.layers is set, but {lattice.tile.path} holds only a sea level; leave it out")
        if lattice.height:
            self.components = {role: components.sea_level(lattice, found)}
            coriolis = GRAVITY / self.components[role].factor
        else:
            self.components = {each: components.Component(each, lattice) for each in lattice.tiles}
            if found and (needed or components.is_geostrophic(found[0])):  # observed sea level may yet need it
                coriolis = float(np.nanmean(found[0])) or None
        self._layers = components.LayerReader(self.components[role], lattice) if options.layers else None
        self.stack = components.stack_of(lattice, self._layers, wet.width, coriolis)
        self.model_basin = replace(self.chart.basin, layers=self.stack.layers)
        self.depth = self.wind_depth = components.water_depth(lattice.tile, lattice)  # in metres
        if options.layers:  # the wind acts on the top one
            self.wind_depth = self.stack.thickness_m[0] if self.stack.thickness_m else None
        if self._layers and (stated := stated_basin(lattice.tile)) and stated.layers:  # whose thicknesses are known
            for each in self.components.values():
                each.notes.clear()

    def _examples(self) -> list[Frame]:
        """The sampled frames. A fault that all the moving ones have is the source's, and is raised now."""
        frames, faults = [], []
        for frame in self.sampled:
            try:
                frames.append(self.read(frame))
            except InputError as error:
                faults.append(error)
        if faults and not any(frame.speed for frame in frames):
            raise faults[-1]
        dropped = min((frame.dropped for frame in frames if frame.speed), default=0)
        if dropped > self.options.divergence_tolerance and not self.lattice.height:
            advice = "try source.level: mean, and " if self._is_one_of_several_levels else ""
            raise InputError(
                f"the flow in {self.frames.path_of(self.sampled[0])} is divergent, or crosses its coasts: a "
                f"streamfunction leaves out {dropped:.0%} of its rms velocity, and source.divergence_tolerance is "
                f"{self.options.divergence_tolerance:g}; {advice}check source.u and source.v"
            )
        return frames

    @cached_property
    def _sinks(self) -> bool:
        """At one level, water that sinks beside a wall looks as if it went through. The depth mean then is closed."""
        with suppress(InputError):
            mean = replace(self.options, level="mean")
            return self._is_one_of_several_levels and bool(Reader(self.frames, mean, None, rectangle=True))
        return False

    def _lined_up(self, role: str, tiles: Sequence[Tile]) -> Array:
        component = self.components[role]
        values = self._layers.read(component, tiles) if self._layers else component.read(tiles)
        return self.lattice.masks.applied(role, tiles, values, self.staggering)

    def _complete(self, role: str, values: Array, tile: Tile, where: str) -> Array:
        """`[layer, y, x]` in the window, with gaps filled. Under the top layer, what is missing is the sea floor."""
        values = self.wet_cells.crop(values, self.staggering.kind, role)
        needed, name = self._needed[role], f"{tile.data.name} in {where}"
        if gridded.hides_zeros(tile.data):
            values = np.where(np.isnan(values) & needed, 0, values)
        gaps = np.isnan(values[0]) & needed
        boxed = self.outline.basin.plain  # a model's closed box has no clouds or ragged coast to explain a gap
        if (count := int(np.count_nonzero(gaps))) and (boxed or count > _MOST_FILLED * needed.sum()):
            raise InputError(
                f"{name} has {count} missing values in the water: fill values, or values outside its valid range; "
                + ("the flow must fill a closed box" if boxed else f"up to {_MOST_FILLED:.0%} of a frame is filled in")
            )
        if self.is_rectangle:
            return values
        self.most_filled, values = max(self.most_filled, count), values.copy()
        if self.staggering.kind == "centres":
            values[:, ~needed] = np.nan
        if count:
            values[0] = nearest.filled(values[0], gaps)
        if role != "streamfunction":
            values[1:] = np.where(np.isnan(values[1:]) & needed, 0, values[1:])
        return values

    def read(self, frame: int, time_unit: float = 1.0, where: str | None = None) -> Frame:
        """On the corners of `chart.own_basin`, with a layer axis if `source.layers` is set. `time_unit` is in s."""
        where = where or f"{self.frames.path_of(frame)} at {self.frames.seconds[frame]:.10g} s"
        with self.open_files:
            tiles = self.tiles(frame)
            fields = self.lattice.along_the_grid(list(starmap(self._lined_up, tiles.items())))
        fields = [self._complete(role, each, tiles[role][0], where) for role, each in zip(tiles, fields, strict=True)]
        per_face = [each.per_face for each in self.components.values()]
        if isinstance(self.chart, Rectangle):
            found = self.chart.summed([each[0] for each in fields], per_face, where, lambda: self._sinks)
        else:
            found = self.chart.summed(fields, per_face, self.model_basin.stack.shares)
        psi = found.streamfunction if self._layers or self.is_rectangle else found.streamfunction[0]
        return Frame(psi * time_unit, found.speed * time_unit, found.dropped)

    def in_the_model(self, streamfunction: Array) -> Array:
        """What `read` gave, on `model_basin`."""
        basin, psi = self.model_basin, self.chart.on_square_cells(streamfunction)
        return basin.levelled(psi.reshape(basin.shape)) if basin.layers else psi


def reader_of(frames: Frames, options: SourceOptions, outline: Mapping[str, Any] | None = None) -> Reader:
    """Takes the water as a closed rectangle if it is one. `outline` is that of an earlier reader of the same source."""
    why = ""
    try:
        if not (outline or options.layers or options.region or options.periodic):
            try:
                return Reader(frames, options, None, rectangle=True)
            except TooLargeError:
                raise
            except InputError as error:  # tracing meets any fault that is not the water's shape too, and names it
                why = f". It is not read as a closed rectangle, since {error}"
        return Reader(frames, options, Outline(**outline) if outline else None, rectangle=False)
    except TooLargeError as error:
        raise InputError(f"{frames.path_of(0)}: {error}; source.region cuts out a part{why}") from None


def open_source(paths: Sequence[Path], source: Mapping[str, Any], outline: Mapping[str, Any] | None = None) -> Reader:
    """`source` holds the keys of the config's section. Of a time that appears twice, the later frame is taken."""
    options = SourceOptions.of(source)
    return reader_of(scan([Path(path) for path in paths], options), options, outline)
