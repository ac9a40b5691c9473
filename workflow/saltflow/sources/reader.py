"""Reads another model's flow as a streamfunction: in water of any shape, on any grid, at one level or in layers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.conventions import gridded, units
from saltflow.conventions.scales import GRAVITY
from saltflow.errors import InputError, duration
from saltflow.geometry.basin import Basin
from saltflow.geometry.coasts import MOST_CELLS, TooLargeError, check_cells
from saltflow.geometry.grid import Array
from saltflow.sources import components, layering
from saltflow.sources.components import Pieces
from saltflow.sources.layout import levels
from saltflow.sources.layout.geometry import cell_sizes
from saltflow.sources.layout.lattice import Lattice, Tiles, first_tile, stated_angle, stated_basin
from saltflow.sources.layout.masks import Masks
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.layout.neighbours import is_mom6_geometry, meshes_in
from saltflow.sources.layout.staggering import Staggering
from saltflow.sources.layout.walls import cells_round_land
from saltflow.sources.options import SourceOptions
from saltflow.sources.regions import nearest
from saltflow.sources.regions.chart import Chart
from saltflow.sources.regions.nearest import Frame
from saltflow.sources.regions.outline import Outline, Tracer
from saltflow.sources.regions.placement import placement_of
from saltflow.sources.regions.rectangle import Rectangle
from saltflow.sources.storage.frames import Frames, scan
from saltflow.sources.storage.open_files import OpenFiles
from saltflow.sources.storage.tiles import Tile, named_as, refuse_missing_tiles
from saltflow.system.paths import matching_files

_FLICKER = 0.01  # the share of a frame's values that it may lack, beyond a coast, and still be sampled
_MOST_FILLED = 0.05  # of the water, in one frame
_SAMPLES = 5  # frames from which land is told, where no mask tells it


class Reader:
    """Surveys the files once, then reads any frame.

    `outline` is the `traced_outline` of an earlier reader of the same source. With `rectangle`, it raises InputError
    unless the water is a closed rectangle of even cells.
    """

    chart: Rectangle | Chart  # how the files' cells become flat and square

    def __init__(
        self,
        frames: Frames,
        options: SourceOptions,
        outline: Mapping[str, Any] | None = None,
        *,
        rectangle: bool = False,
    ) -> None:
        self.frames, self.options, self.open_files = frames, options, OpenFiles(options)
        self.is_rectangle, self._known = rectangle, Outline(**outline) if outline else None
        self.most_filled = 0  # the most values that were missing in the water, in any frame read so far
        for pattern in options.mesh:
            if not matching_files([pattern]):
                raise InputError(f"source.mesh: nothing matches {pattern}")
        skipped = frames.seconds[0] + options.skip_ett * options.ett_seconds * (1 - 1e-9)
        self.first_frame = int(np.searchsorted(frames.seconds, skipped))
        if self.first_frame == len(frames.seconds):
            cover = duration(
                np.ptp(frames.seconds) / options.ett_seconds, plain=f"{{}} ett of {options.ett_seconds:g} s"
            )
            skip = duration(options.skip_ett, plain="{}")
            raise InputError(
                f"source.files cover {cover}, which source.skip_ett ({skip}) leaves out altogether; lower it"
            )
        unused = [frames.paths[k] for k in np.setdiff1d(np.arange(len(frames.paths)), frames.files)]
        self.mesh_paths, self.found_mesh = [*matching_files(options.mesh), *unused], list[Path]()
        beside = [] if options.mesh else meshes_in(frames.path_of(0).parent)
        self._beside = [path for path in beside if path not in frames.paths]
        with self.open_files:
            samples = self._sample()
            if self._is_better_with_the_mesh_beside(samples[0].shape[1:]):
                self._take_the_mesh_beside()
            try:
                self._survey(samples)
            except MeshNeededError:
                if not self._beside:
                    raise
                self._take_the_mesh_beside()
                self._survey(samples)

    @cached_property
    def model_basin(self) -> Basin:
        """A campaign's square cells and its layers."""
        return replace(self.chart.basin, layers=self.stack.layers)

    @property
    def traced_outline(self) -> dict[str, Any] | None:
        """What a later reader of the same source must be given; None for a closed rectangle."""
        return None if self.is_rectangle else self.outline.description

    @property
    def wind_depth(self) -> float | None:
        """Of the water on which the wind acts, in metres."""
        if self.options.layers:
            return self.stack.thickness_m[0] if self.stack.thickness_m else None
        return self.depth

    def _is_better_with_the_mesh_beside(self, shape: tuple[int, ...]) -> bool:
        """A mask tells land from still water. Even in a rectangle, MOM6's degrees may be nominal, and a depth mean
        needs the sea floor.
        """
        if not self._beside:
            return False
        is_mean = levels.chosen(first_tile(self.sampled_tiles()), self.options.level) is None
        if self.is_rectangle and not (is_mean or is_mom6_geometry(self._beside[0])):
            return False
        return Mesh(self.open_files, [], self._beside, ignore_units=True).covers(shape)

    def _take_the_mesh_beside(self) -> None:
        self.mesh_paths, self.found_mesh, self._beside = [*self.mesh_paths, *self._beside], self._beside, []

    def pieces(self, frame: int) -> dict[str, Pieces]:
        """By role. Call it inside `with flow.open_files`."""
        found: dict[str, list] = {}
        for number, position in dict.fromkeys(zip(self.frames.files[frame], self.frames.positions[frame], strict=True)):
            for role, (_, tile) in self.open_files.flow(self.frames.paths[number]).items():
                found.setdefault(role, []).append((tile, int(position)))
        if sorted(found) not in (["streamfunction"], ["u", "v"]):
            raise InputError(f"{self.frames.path_of(frame)} no longer holds the flow that it held when it was listed")
        return dict(sorted(found.items()))

    def sampled_tiles(self) -> Tiles:
        return {role: [tile for tile, _ in some] for role, some in self.pieces(self.sampled[0]).items()}

    def open_mesh(self) -> Mesh:
        own = [self.frames.paths[number] for number in self.frames.files[self.sampled[0]]]
        return Mesh(self.open_files, own, self.mesh_paths, ignore_units=self.options.ignore_units)

    def _raw(self, frame: int) -> list[Array]:
        """At the level asked for, or else the top."""
        fields = []
        for role, pieces in self.pieces(frame).items():
            level = levels.chosen(pieces[0][0], self.options.level)
            values = components.raw(pieces, levels.top(pieces[0][0]) if level is None else level)[0]
            if role != "streamfunction":  # packing with an offset moves the zeros of land
                step = max(abs(tile.data.encoding.get("scale_factor", 0)) for tile, _ in pieces)
                values[np.abs(values) <= 0.501 * step] = 0
            fields.append(values)
        return fields

    def _sample(self) -> list[Array]:
        """Frames from all through the record. Sets `sampled`."""
        frames = np.unique(np.linspace(self.first_frame, len(self.frames.seconds) - 1, _SAMPLES).astype(int)).tolist()
        samples = {frame: self._raw(frame) for frame in frames[-2:]}  # two, as one may be faulty
        size = samples[frames[-1]][0].size
        if size > MOST_CELLS and not self.options.region:  # tracing so large a coast takes gigabytes
            check_cells(min(map(cells_round_land, samples.values())))
        samples = {frame: self._raw(frame) for frame in frames[:-2]} | samples
        # Land is missing in every frame. Frames that miss more are faulty, and are refused if they are ever used.
        gaps = {frame: sum(np.isnan(each).sum() for each in fields) for frame, fields in samples.items()}
        most = min(gaps.values()) + (0 if self.is_rectangle else _FLICKER * size)
        self.sampled = [frame for frame in samples if gaps[frame] <= most]
        return [np.stack(each) for each in zip(*(samples[frame] for frame in self.sampled), strict=True)]

    def _masked(self, samples: Sequence[Array], staggering: Staggering | None = None) -> list[Array]:
        masked = [each.copy() for each in samples]
        for k, frame in enumerate(self.sampled):
            for (role, pieces), values in zip(self.pieces(frame).items(), masked, strict=True):
                values[k] = self._masks.applied(role, pieces, values[k], staggering)
        return masked

    def _tiles(self, samples: Sequence[Array]) -> Tiles:
        """Those of the first sampled frame, by role, if they make a whole grid with values on it."""
        tiles = self.sampled_tiles()
        lead = next(iter(tiles.values()))
        if min(samples[0].shape[1:]) < 2 or np.isnan(samples[0]).all():
            raise InputError(
                f"{lead[0].data.name} in {lead[0].path} has only missing values, or one row, at this source.level"
            )
        refuse_missing_tiles(lead)
        return tiles

    def _survey(self, samples: Sequence[Array]) -> None:
        """Finds the points, the water and the size of its cells, and how to read each variable."""
        options, tiles, mesh = self.options, self._tiles(samples), self.open_mesh()
        role, tile = next(iter(tiles)), first_tile(tiles)
        self.is_sea_level = self.open_files.flow(tile.path)[role][0].is_sea_level
        if self._known and self._known.kind != "faces":
            options = replace(options, points="centres" if self._known.kind == "centres" else "corners")
        level = "mean" if options.layers else options.level
        self._masks = Masks(mesh, self.open_files, level, height=self.is_sea_level)
        samples = self._masked(samples)
        self.lattice = Lattice(tiles, samples, mesh, options, height=self.is_sea_level, coastal=not self.is_rectangle)
        self.lattice.samples = self._masked(self.lattice.samples, self.lattice.staggering)
        if self._known:
            self.lattice.staggering = replace(self._known.staggering, note=self.lattice.staggering.note)
        if self.is_rectangle:
            self.chart = Rectangle(tiles, self.lattice, mesh, options, last_try=not self._beside)
        else:
            self.chart = self._charted(tiles, mesh, options)
        del self.lattice.samples
        self.outline, self.geometry, self.staggering = self.chart.outline, self.chart.geometry, self.lattice.staggering
        self.wet_cells, self.cells_in_file = self.outline.window, tuple(self.outline.cells_in_file)
        # On the globe, a flow without units is taken to be in SI units.
        self.has_units = self.geometry.has_units and bool(units.stated(tile.data) or self.chart.on_the_globe)
        self.depth = components.water_depth(tile, mesh, self.lattice.sea, options)
        self._needed = {role: nearest.in_the_water(self.outline.basin, self.staggering.kind, role) for role in tiles}
        self._describe(role, tile, mesh)
        self.components[role].notes.extend(self._doubts(role, tile))
        self.examples = self._examples()

    def _doubts(self, role: str, tile: Tile) -> Iterator[str]:
        if doubt := self.open_files.flow(tile.path)[role][0].doubt:
            yield doubt
        if changing := " and ".join(sorted(self._masks.changing)):
            yield f"Assumed the coast of the first time throughout, though {changing} changes in time."
        named = tile.x is not None and not units.stated(tile.x) and named_as(tile.x, "longitude")
        if named and not (self.chart.on_the_globe or self.geometry.has_units or self.options.ignore_units):
            yield (
                f"Assumed that {' and '.join(map(str, tile.data.dims[:-3:-1]))} are plain lengths, as they have no "
                "units; if they are degrees, give them the units degrees_east and degrees_north."
            )

    def _charted(self, tiles: Tiles, mesh: Mesh, options: SourceOptions) -> Chart:
        where = str(first_tile(tiles).path)
        placed = cache(partial(placement_of, tiles, self.lattice, mesh, options, where))
        outline = self._known or Tracer(tiles, self.lattice, placed, options).outline()
        nearest.check_size(outline.basin)
        placement = placed()
        # A closed box on a turned C-grid is an idealised model's, whose degrees need not give its lengths.
        turned = placement.on_the_globe and not (placement.mapping or placement.follows_meridians)
        boxed = outline.kind == "faces" and outline.basin.plain
        if turned and boxed and stated_angle(mesh) is None and not cell_sizes(mesh, outline.window):
            raise MeshNeededError(
                f"the grid in {where} is curved (curvilinear) or rotated, and its degrees do not give the size of "
                "its cells; name the model's mesh file in source.mesh"
            )
        return Chart(outline, placement, where, velocities="u" in tiles)

    def _describe(self, role: str, tile: Tile, mesh: Mesh) -> None:
        """Sets `components` and `stack`. `role` and `tile` are those of the first variable."""
        options, pieces, wet = self.options, self.pieces(self.sampled[0]), self.geometry
        if wet.maps:
            wet = replace(wet, maps=(wet.maps[0], self.chart.own_basin.masked(wet.maps[1])))
        self._layers = None
        if self.is_sea_level:
            if options.layers:
                raise InputError(f"source.layers is set, but {tile.path} holds only a sea level; leave it out")
            self.components = {role: components.sea_level(tile, self.staggering, wet, mesh, self.wet_cells, options)}
            coriolis: float | None = GRAVITY / self.components[role].factor
            self.stack = layering.one_level(options, wet.width, coriolis, sea_level=True)
            return
        every = replace(options, level="mean") if options.layers else options
        self.components = {
            role: components.describe(role, some, self.lattice, mesh, every) for role, some in pieces.items()
        }
        coriolis, needed = options.coriolis, not self.is_rectangle and (options.layers or options.radius)
        found = components.coriolis(wet, mesh, self.wet_cells, options) if needed or self.has_units else None
        if found and (needed or components.is_geostrophic(found[0])):  # observed sea level may yet need it
            coriolis = float(np.nanmean(found[0])) or None
        if not options.layers:
            self.stack = layering.one_level(options, wet.width, coriolis, sea_level=False)
            return
        self._layers = layers = layering.LayerReader(self.components[role], pieces[role], self.open_files, mesh)
        self.stack = layering.stacked(layers.thickness, options, wet.width, coriolis, in_metres=layers.in_metres)
        if (stated := stated_basin(tile)) and stated.layers:
            self.components = {role: replace(each, notes=[]) for role, each in self.components.items()}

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
        if dropped > self.options.divergence_tolerance and not self.is_sea_level:
            advice = "try source.level: mean, and " if self._is_one_of_several_levels else ""
            raise InputError(
                f"the flow in {self.frames.path_of(self.sampled[0])} is divergent, or crosses its coasts: a "
                f"streamfunction leaves out {dropped:.0%} of its rms velocity, and source.divergence_tolerance is "
                f"{self.options.divergence_tolerance:g}; {advice}check source.u and source.v"
            )
        return frames

    @property
    def _is_one_of_several_levels(self) -> bool:
        return any(len(each.thickness) > 1 and each.level is not None for each in self.components.values())

    @cached_property
    def _is_closed_in_the_depth_mean(self) -> bool:
        """At one level, water that sinks beside a wall looks as if it went through."""
        if not self._is_one_of_several_levels:
            return False
        try:
            Reader(self.frames, replace(self.options, level="mean"), rectangle=True)
        except InputError:
            return False
        return True

    def _in_layers(self, role: str, pieces: Pieces) -> Array:
        if self._layers:
            values = self._layers.read(self.components[role], pieces)
        else:
            values = self.components[role].read(pieces, self.open_files)
        return self._masks.applied(role, pieces, values, self.staggering)

    def _complete(self, role: str, values: Array, tile: Tile, where: str) -> Array:
        """`[layer, y, x]`, with gaps filled. Under the top layer, what is missing is the sea floor."""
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
            pieces = self.pieces(frame)
            fields = self.lattice.along_the_grid([self._in_layers(role, some) for role, some in pieces.items()])
        fields = [
            self._complete(role, self.wet_cells.crop(values, self.staggering.kind, role), some[0][0], where)
            for (role, some), values in zip(pieces.items(), fields, strict=True)
        ]
        per_face = [each.per_face for each in self.components.values()]
        if isinstance(self.chart, Rectangle):
            top = [each[0] for each in fields]
            found = self.chart.summed(top, per_face, where, sinks=lambda: self._is_closed_in_the_depth_mean)
            psi = found.streamfunction
        else:
            found = self.chart.summed(fields, per_face, self.model_basin.stack.shares)
            psi = found.streamfunction if self._layers else found.streamfunction[0]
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
                return Reader(frames, options, rectangle=True)
            except TooLargeError:
                raise
            except InputError as error:  # tracing meets any fault that is not the water's shape too, and names it
                why = f". It is not read as a closed rectangle, since {error}"
        return Reader(frames, options, outline)
    except TooLargeError as error:
        raise InputError(f"{frames.path_of(0)}: {error}; source.region cuts out a part{why}") from None


def open_source(paths: Sequence[Path], source: Mapping[str, Any], outline: Mapping[str, Any] | None = None) -> Reader:
    """`source` holds the keys of the config's section. Of a time that appears twice, the later frame is taken."""
    options = SourceOptions.of(source)
    return reader_of(scan([Path(path) for path in paths], options), options, outline)
