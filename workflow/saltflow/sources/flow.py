"""Another model's flow: surveys its files once, then reads any frame as a streamfunction on the wet cells' corners."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.model import elliptic, grid
from saltflow.model.grid import Array
from saltflow.sources import components, summation
from saltflow.sources.components import Pieces
from saltflow.sources.conventions import units
from saltflow.sources.layout import geometry, leaks, levels, mesh, positions, staggering, walls
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.options import Options
from saltflow.sources.storage.frames import Frames, scan
from saltflow.sources.storage.shelf import Shelf
from saltflow.sources.storage.tiles import Tile, refuse_missing_tiles
from saltflow.system.paths import matching_files

_SAMPLES = 5  # frames from which land is told, where no mask tells it
_SQUARE = 1e-3


@dataclass(frozen=True)
class Frame:
    """Lengths are in basin widths."""

    streamfunction: Array
    speed: float  # the largest
    dropped: float  # the divergent share of the rms velocity


def _faint(tile: Tile, samples: Sequence[Array]) -> float:
    """The share of the flow that is lost in the steps of packed values."""
    largest = max(np.abs(np.diff(np.nan_to_num(each))).max() for each in samples)
    return float(8 * abs(tile.data.encoding.get("scale_factor", 0)) / (largest or 1))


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
        self.mesh_paths, self.found_mesh = [*matching_files(options.mesh), *unused], []
        with self.shelf:
            try:
                self._survey()
            except MeshNeededError:
                if options.mesh or not (beside := mesh.neighbours(frames.paths[frames.files[0, 0]])):
                    raise
                self.mesh_paths, self.found_mesh = [*self.mesh_paths, *beside], beside
                self._survey()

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

    def _survey(self) -> None:
        samples, options = self._sample(), self.options
        where, extras = str(self._path(self.sampled[0])), self.open_mesh()
        tiles = {role: [tile for tile, _ in pieces] for role, pieces in self.pieces(self.sampled[0]).items()}
        lead = next(iter(tiles.values()))
        if min(samples[0].shape[1:]) < 2 or np.isnan(samples[0]).all():
            raise InputError(
                f"{lead[0].data.name} in {where} has only missing values, or one row, at this source.level"
            )
        refuse_missing_tiles(lead)
        if "u" in tiles:
            self.staggering = staggering.of_velocity(tiles["u"], tiles["v"], *samples)
        else:
            self.staggering = staggering.of_streamfunction(lead, samples[0])
        if self.staggering.kind == "faces" and not any(walls.largest(each) for each in samples):
            raise InputError(f"nothing moves in {where} at this source.level, so walls cannot be told; choose another")
        kind, ((south, _), (west, _)) = self.staggering.kind, self.staggering.padding
        samples = [self.staggering.lined_up(role, each) for role, each in zip(tiles, samples, strict=True)]
        self.cells_in_file = samples[-1].shape[1] - 1, samples[0].shape[2] - 1
        sea = extras.sea(self.cells_in_file, must_fit=kind == "faces")
        surface = self._find_basin(samples, lead[0], sea, where)
        samples = [self.basin.crop(each, kind, role) for role, each in zip(tiles, samples, strict=True)]
        first, own = ((0.5, 0.5), (0.5, west)) if kind == "faces" else ((south, west), (south, west))
        try:
            walls.refuse_land(kind, samples, surface, _faint(lead[0], samples), where)
            found = positions.candidates(lead, tiles.get("v", lead), first, own, extras)
            self.geometry = geometry.measure(found, self.basin, extras, options, where)
        except InputError:
            # Mending anything else would be in vain.
            leaks.refuse_periodic(kind, [each[-1] for each in samples], options.wall_tolerance, where)
            raise
        self.components = {
            role: components.describe(role, some[0], kind, extras, sea, options) for role, some in tiles.items()
        }
        self.depth = components.water_depth(lead[0], extras, sea, options)
        self.has_units = self.geometry.has_units and bool(units.stated(lead[0].data))
        self.examples = self._examples()

    def _find_basin(self, samples: Sequence[Array], tile: Tile, sea: Array | None, where: str) -> Array | None:
        """Sets `basin`, and returns the mask within it at the level that is read."""
        level = levels.chosen(tile, self.options.level)
        if sea is not None:
            sea = sea[level] if level is not None and len(sea) == levels.count(tile) else np.asarray(sea.any(axis=0))
        self.basin = walls.find_basin(self.staggering.kind, samples, sea, _faint(tile, samples), where)
        return None if sea is None else self.basin.crop(sea, "faces", "centres")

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
        if (
            dropped := min((frame.dropped for frame in frames if frame.speed), default=0)
        ) > self.options.divergence_tolerance:
            raise InputError(
                f"the flow in {self._path(self.sampled[0])} is divergent: a streamfunction leaves out {dropped:.0%} of "
                f"its rms velocity, and source.divergence_tolerance is {self.options.divergence_tolerance:g}; try "
                "source.level: mean, and check source.u and source.v"
            )
        return frames

    @property
    def aspect(self) -> float:
        """A cell's height over its width; exactly 1 if it is square to within rounding."""
        rows, columns = self.basin.shape
        aspect = self.geometry.height / rows / (self.geometry.width / columns)
        return 1.0 if abs(aspect - 1) <= _SQUARE else aspect

    @property
    def lacking_walls(self) -> list[bool]:
        """Whether the files stop short of the south, north, west and east wall."""
        (rows, columns), basin = self.cells_in_file, self.basin
        at_edge = (
            basin.rows.start == 0,
            basin.rows.stop == rows,
            basin.columns.start == 0,
            basin.columns.stop == columns,
        )
        return [bool(lacks and edge) for lacks, edge in zip(np.ravel(self.staggering.padding), at_edge, strict=True)]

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
        kind, width, fields = self.staggering.kind, self.geometry.width, []
        scale = time_unit / width ** (1 + (kind == "streamfunction")) * (-1 if self.options.flip_sign else 1)
        with self.shelf:
            for role, pieces in self.pieces(frame).items():
                values = self.components[role].read(pieces, self.staggering, self.shelf, self.options, scale)
                values = self.basin.crop(values, kind, role)
                inside = values[1:-1, 1:-1] if kind != "faces" else values[:, 1:-1] if role == "u" else values[1:-1]
                if np.isnan(inside).any():
                    raise InputError(
                        f"{pieces[0][0].data.name} in {where} has {np.isnan(values).sum()} missing values, some away "
                        "from the walls: an island, or a frame that was not written; the flow must fill the basin"
                    )
                fields.append(values)
        return fields

    def read(self, frame: int, time_unit: float = 1.0, where: str | None = None) -> Frame:
        """`time_unit` is in seconds."""
        where = where or f"{self._path(frame)} at {self.frames.seconds[frame]:.10g} s"
        fields, kind, cells = self._fields(frame, time_unit, where), self.staggering.kind, self.basin.shape[1]
        tolerance, aspect = self.options.wall_tolerance, self.aspect
        if kind == "streamfunction":
            (psi,) = fields
            ring = np.concatenate([psi[0], psi[-1], psi[:, 0], psi[:, -1]])
            closed = np.nan_to_num(psi - (0.0 if np.isnan(ring).all() else np.nanmedian(ring)))
            u, v = grid.vertex_velocity(closed)
            speed = float(np.hypot(u / aspect, v).max())
            leaks.refuse_leak(kind, [psi * cells], speed, tolerance, where)
            return Frame(grid.zero_on_walls(closed), speed, 0.0)
        fluxes = self._fluxes(fields)
        u, v = (np.nan_to_num(each) for each in fluxes)
        if kind == "corners":
            speed = float(np.hypot(u / aspect, v).max())
            leaks.refuse_leak(kind, fluxes, speed, tolerance, where)
            return Frame(elliptic.nearest_streamfunction(np.stack([u, v])), speed, 0.0)
        speed = float(np.hypot((u[:, 1:] + u[:, :-1]) / aspect, v[1:] + v[:-1]).max() / 2)
        unstored = leaks.unstored_leak(fluxes, self.lacking_walls)
        if unstored > tolerance * speed and self._closed_in_the_depth_mean:
            unstored = 0.0
        leaks.refuse_leak(kind, fluxes, speed, tolerance, where, unstored)
        psi, dropped = summation.sum_fluxes(u / cells, v / cells, aspect)
        return Frame(psi, speed, dropped)

    def _fluxes(self, fields: Sequence[Array]) -> list[Array]:
        """Velocity times the length of its face, over the mean width of a cell."""
        shape, fluxes = self.geometry, []
        dx = shape.width / self.basin.shape[1]
        lengths = self.aspect * shape.u_faces, shape.v_faces
        if self.staggering.kind == "corners":
            lengths = self.aspect, shape.v_faces
        for component, values, length in zip(self.components.values(), fields, lengths, strict=True):
            fluxes.append(values / dx if component.per_face else values * length)
        return fluxes


def open_source(paths: Sequence[Path], source: Mapping[str, Any]) -> Flow:
    """`source` holds the keys of the config's section. Of a time that appears twice, the later frame is taken."""
    options = Options.of(source)
    return Flow(scan([Path(path) for path in paths], options), options)
