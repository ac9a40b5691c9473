"""Another model's flow: surveys its files once, then reads any frame as a streamfunction on the wet cells' corners."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources import components, sea_level, summation
from saltflow.sources.components import Pieces
from saltflow.sources.conventions import units
from saltflow.sources.layout import leaks, levels, mesh, walls
from saltflow.sources.layout.domain import Domain
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.layout.walls import WetCells
from saltflow.sources.options import Options
from saltflow.sources.storage.frames import Frames, scan
from saltflow.sources.storage.shelf import Shelf
from saltflow.sources.storage.tiles import refuse_missing_tiles
from saltflow.sources.summation import Frame as Frame
from saltflow.system.paths import matching_files

_SAMPLES = 5  # frames from which land is told, where no mask tells it
_SQUARE = 1e-3


class Flow:
    def __init__(self, frames: Frames, options: Options) -> None:
        self.frames, self.options, self.shelf = frames, options, Shelf(options)
        for pattern in options.mesh:
            if not matching_files([pattern]):
                raise InputError(f"source.mesh: nothing matches {pattern}")
        skipped = frames.seconds[0] + options.skip_ett * options.ett_seconds * (1 - 1e-9)
        self.first_frame = int(np.searchsorted(frames.seconds, skipped))
        if self.first_frame == len(frames.seconds):
            raise InputError(
                f"source.files cover {np.ptp(frames.seconds) / options.ett_seconds:.6g} ett of {options.ett_seconds:g} "
                f"s, which source.skip_ett ({options.skip_ett:g}) leaves out altogether; lower it"
            )
        unused = [frames.paths[k] for k in np.setdiff1d(np.arange(len(frames.paths)), frames.files)]
        self.mesh_paths, self.found_mesh = [*matching_files(options.mesh), *unused], list[Path]()
        beside = [] if options.mesh else mesh.neighbours(frames.paths[frames.files[0, 0]])
        self._beside = [path for path in beside if path not in frames.paths]
        with self.shelf:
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

    @property
    def basin(self) -> WetCells:
        """Another name for `wet_cells`."""
        return self.wet_cells

    def _is_better_with_the_mesh_beside(self, shape: tuple[int, ...]) -> bool:
        """MOM6's degrees may be nominal, and a depth mean needs the sea floor, though both read without a mesh."""
        tile = next(iter(self.pieces(self.sampled[0]).values()))[0][0]
        if not self._beside or not (
            mesh.is_mom6_geometry(self._beside[0]) or levels.chosen(tile, self.options.level) is None
        ):
            return False
        return Mesh(self.shelf, [], self._beside, ignore_units=True).covers(shape)

    def _take_the_mesh_beside(self) -> None:
        self.mesh_paths, self.found_mesh, self._beside = [*self.mesh_paths, *self._beside], self._beside, []

    def pieces(self, frame: int) -> dict[str, Pieces]:
        """By role. Call it inside `with flow.shelf`."""
        found: dict[str, list] = {}
        for number, position in dict.fromkeys(zip(self.frames.files[frame], self.frames.positions[frame], strict=True)):
            for role, (_, tile) in self.shelf.flow(self.frames.paths[number]).items():
                found.setdefault(role, []).append((tile, int(position)))
        if sorted(found) not in (["streamfunction"], ["u", "v"]):
            raise InputError(f"{self._path(frame)} no longer holds the flow that it held when it was listed")
        return dict(sorted(found.items()))

    def _path(self, frame: int) -> Path:
        return self.frames.paths[self.frames.files[frame, 0]]

    def open_mesh(self) -> Mesh:
        own = [self.frames.paths[number] for number in self.frames.files[self.sampled[0]]]
        return Mesh(self.shelf, own, self.mesh_paths, ignore_units=self.options.ignore_units)

    def _sample(self) -> list[Array]:
        """Frames from all through the record, at the level asked for or else the top. Sets `sampled`."""
        options, samples = self.options, {}
        for frame in np.unique(np.linspace(self.first_frame, len(self.frames.seconds) - 1, _SAMPLES).astype(int)):
            fields = []
            for role, pieces in self.pieces(frame).items():
                level = levels.chosen(pieces[0][0], options.level)
                values = components.raw(pieces, levels.top(pieces[0][0]) if level is None else level)[0]
                if role != "streamfunction":  # packing with an offset moves the zeros of land
                    step = max(abs(tile.data.encoding.get("scale_factor", 0)) for tile, _ in pieces)
                    values[np.abs(values) <= 0.501 * step] = 0
                fields.append(values)
            samples[int(frame)] = fields
        # Land is missing in every frame. Frames that miss more are faulty, and are refused if they are ever used.
        gaps = {frame: sum(np.isnan(each).sum() for each in fields) for frame, fields in samples.items()}
        self.sampled = [frame for frame in samples if gaps[frame] == min(gaps.values())]
        return [np.stack(each) for each in zip(*(samples[frame] for frame in self.sampled), strict=True)]

    def _survey(self, samples: Sequence[Array]) -> None:
        options, pieces = self.options, self.pieces(self.sampled[0])
        where, extras = str(self._path(self.sampled[0])), self.open_mesh()
        tiles = {role: [tile for tile, _ in some] for role, some in pieces.items()}
        role, lead = next(iter(tiles.items()))
        if min(samples[0].shape[1:]) < 2 or np.isnan(samples[0]).all():
            raise InputError(
                f"{lead[0].data.name} in {where} has only missing values, or one row, at this source.level"
            )
        refuse_missing_tiles(lead)
        self.is_sea_level = self.shelf.flow(lead[0].path)[role][0].is_sea_level
        self.domain = domain = Domain(
            tiles, samples, extras, options, height=self.is_sea_level, last_try=not self._beside
        )
        self.staggering, self.geometry, self.wet_cells = domain.staggering, domain.geometry, domain.wet_cells
        self.cells_in_file, self.lacking_walls, sea = domain.cells_in_file, domain.lacking_walls, domain.sea
        if self.is_sea_level:
            name = f"{lead[0].data.name} in {where}"
            factor, note = sea_level.factor(name, self.geometry, extras, self.wet_cells, options)
            self.components = {role: components.sea_level(lead[0], factor, note)}
        else:
            self.components = {
                role: components.describe(role, some, self.staggering, self.cells_in_file, extras, sea, options)
                for role, some in pieces.items()
            }
        self.depth = components.water_depth(lead[0], extras, sea, options)
        # On the globe, a flow without units is taken to be in SI units.
        self.has_units = self.geometry.has_units and bool(units.stated(lead[0].data) or self.geometry.on_the_globe)
        self.examples = self._examples()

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
        if dropped > self.options.divergence_tolerance:
            raise self._divergent(dropped)
        return frames

    def _divergent(self, dropped: float) -> InputError:
        """An open boundary that is too weak to stand out may still be the cause."""
        where, kind, options = str(self._path(self.sampled[0])), self.staggering.kind, self.options
        fluxes = [each[None] for each in self._fluxes(self._fields(self.sampled[-1], 1.0, where))]
        divergent = (
            f"is divergent: a streamfunction leaves out {dropped:.0%} of its rms velocity, and "
            f"source.divergence_tolerance is {options.divergence_tolerance:g}"
        )
        if clauses := self.domain.describe_edges(fluxes, leaks.shares_by_side(kind, fluxes)):
            return self.domain.refusal([*clauses, f"the flow {divergent}"], where)
        advice = "try source.level: mean, and " * any(
            len(each.thickness) > 1 and each.level is not None for each in self.components.values()
        )
        return InputError(f"the flow in {where} {divergent}; {advice}check source.u and source.v")

    @property
    def aspect(self) -> float:
        """A cell's height over its width; exactly 1 if it is square to within rounding."""
        rows, columns = self.wet_cells.shape
        aspect = self.geometry.height / rows / (self.geometry.width / columns)
        return 1.0 if abs(aspect - 1) <= _SQUARE else aspect

    @cached_property
    def _closed_in_the_depth_mean(self) -> bool:
        """At one level, water that sinks beside a wall looks as if it went through."""
        component = self.components["u"]
        if component.level is None or len(component.thickness) == 1:
            return False
        try:
            Flow(self.frames, replace(self.options, level="mean"))
        except InputError:
            return False
        return True

    def _fields(self, frame: int, time_unit: float, where: str) -> list[Array]:
        """Along the grid, and cropped to the wet cells."""
        kind, width, sign = self.staggering.kind, self.geometry.width, -1 if self.options.flip_sign else 1
        scale = time_unit / width ** (1 + ("streamfunction" in self.components)) * sign
        with self.shelf:
            pieces = self.pieces(frame)
            fields = [
                self.components[role].read(some, self.staggering, self.shelf, self.options, scale)
                for role, some in pieces.items()
            ]
        fields = self.domain.along_the_grid(fields)
        fields = [self.wet_cells.crop(values, kind, role) for role, values in zip(pieces, fields, strict=True)]
        for (role, some), values in zip(pieces.items(), fields, strict=True):
            if kind == "faces":
                inside = values[:, 1:-1] if role == "u" else values[1:-1]
            else:
                inside = values if kind == "centres" else values[1:-1, 1:-1]
            if np.isnan(inside).any():
                raise InputError(
                    f"{some[0][0].data.name} in {where} has {np.isnan(values).sum()} missing values, some away from "
                    "the walls: fill values, or values outside its valid range; the flow must fill the basin"
                )
        return fields

    def read(self, frame: int, time_unit: float = 1.0, where: str | None = None) -> Frame:
        """`time_unit` is in seconds."""
        where = where or f"{self._path(frame)} at {self.frames.seconds[frame]:.10g} s"
        fields, kind, cells = self._fields(frame, time_unit, where), self.staggering.kind, self.wet_cells.shape[1]
        if len(fields) == 1:
            found = summation.from_streamfunction(kind, fields[0], self.aspect, height=self.is_sea_level)
            fields = [fields[0] * cells]
        else:
            fields = self._fluxes(fields)
            found = summation.from_fluxes(kind, np.nan_to_num(fields[0]), np.nan_to_num(fields[1]), self.aspect)
        tolerance, frames = self.options.wall_tolerance, [each[None] for each in fields]
        if (through := self._leaks(fields, found.speed)).max() > tolerance * found.speed:
            through = np.maximum(through, leaks.by_side(kind, frames))
            raise self.domain.refusal(
                self.domain.describe_edges(frames, through / (found.speed or through.max())), where
            )
        return found

    def _leaks(self, fields: Sequence[Array], speed: float) -> Array:
        """The flow through each side."""
        if self.staggering.kind == "streamfunction":
            return leaks.along_the_ring(fields[0])
        if self.staggering.kind != "faces":
            return leaks.by_side(self.staggering.kind, [each[None] for each in fields])
        u, v = fields
        stored = np.array([walls.largest(line) for line in (v[0], v[-1], u[:, 0], u[:, -1])])
        unstored = leaks.unstored_leaks(fields, self.lacking_walls, speed)
        if unstored.max() > self.options.wall_tolerance * speed and self._closed_in_the_depth_mean:
            return stored
        return np.asarray(np.maximum(stored, unstored))

    def _fluxes(self, fields: Sequence[Array]) -> list[Array]:
        """Velocity times the length of its face, over the mean width of a cell."""
        dx, (u_faces, v_faces) = (
            self.geometry.width / self.wet_cells.shape[1],
            self.geometry.sides(self.staggering.kind),
        )
        return [
            values / dx if component.per_face else values * length
            for component, values, length in zip(
                self.components.values(), fields, (self.aspect * u_faces, v_faces), strict=True
            )
        ]


def open_source(paths: Sequence[Path], source: Mapping[str, Any]) -> Flow:
    """`source` holds the keys of the config's section. Of a time that appears twice, the later frame is taken."""
    options = Options.of(source)
    return Flow(scan([Path(path) for path in paths], options), options)
