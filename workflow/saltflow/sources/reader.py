"""What all readers of another model's flow share: its files, its mesh, and a few frames to tell the grid from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from saltflow.errors import InputError
from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.model.seas.coasts import MOST_CELLS, check_cells
from saltflow.sources import components
from saltflow.sources.components import Component, Pieces
from saltflow.sources.layering import Stack
from saltflow.sources.layout import levels, mesh
from saltflow.sources.layout.geometry import Geometry
from saltflow.sources.layout.lattice import Lattice, Tiles
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.layout.staggering import Staggering
from saltflow.sources.layout.walls import WetCells, cells_round_land
from saltflow.sources.options import Options
from saltflow.sources.storage.frames import Frames
from saltflow.sources.storage.shelf import Shelf
from saltflow.sources.storage.tiles import refuse_missing_tiles
from saltflow.sources.summation import Frame
from saltflow.system.paths import matching_files

_SAMPLES = 5  # frames from which land is told, where no mask tells it


class Reader(ABC):
    """Surveys the files once, then reads any frame as a streamfunction."""

    _FLICKER = 0.0  # the share of a frame's values that it may lack, beyond the land, and still be sampled
    is_rectangle = False
    domain: Lattice
    staggering: Staggering
    cells_in_file: tuple[int, int]
    wet_cells: WetCells
    geometry: Geometry
    components: dict[str, Component]
    stack: Stack
    depth: float | None
    has_units: bool
    examples: list[Frame]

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
    def open_files(self) -> Shelf:
        return self.shelf

    @property
    def lattice(self) -> Lattice:
        return self.domain

    @abstractmethod
    def _survey(self, samples: Sequence[Array]) -> None:
        """Sets the attributes above."""

    @abstractmethod
    def _divergent(self, dropped: float) -> InputError: ...

    @abstractmethod
    def read(self, frame: int, time_unit: float = 1.0, where: str | None = None) -> Frame:
        """On the corners of `own_basin`, with a layer axis if `source.layers` is set. `time_unit` is in seconds."""

    @property
    @abstractmethod
    def own_basin(self) -> Basin:
        """The cells that `read` gives, without layers. They need not be square."""

    @property
    @abstractmethod
    def model_basin(self) -> Basin:
        """A campaign's square cells and its layers."""

    @abstractmethod
    def in_the_model(self, streamfunction: Array) -> Array:
        """What `read` gave, on `model_basin`."""

    @property
    def wind_depth(self) -> float | None:
        """Of the water on which the wind acts, in metres."""
        if self.options.layers:
            return self.stack.thickness_m[0] if self.stack.thickness_m else None
        return self.depth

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
        most = min(gaps.values()) + self._FLICKER * size
        self.sampled = [frame for frame in samples if gaps[frame] <= most]
        return [np.stack(each) for each in zip(*(samples[frame] for frame in self.sampled), strict=True)]

    def _tiles(self, samples: Sequence[Array]) -> Tiles:
        """Those of the first sampled frame, by role. Sets `is_sea_level`."""
        tiles = {role: [tile for tile, _ in some] for role, some in self.pieces(self.sampled[0]).items()}
        role, lead = next(iter(tiles.items()))
        if min(samples[0].shape[1:]) < 2 or np.isnan(samples[0]).all():
            raise InputError(
                f"{lead[0].data.name} in {self._path(self.sampled[0])} has only missing values, or one row, at this "
                "source.level"
            )
        refuse_missing_tiles(lead)
        self.is_sea_level = self.shelf.flow(lead[0].path)[role][0].is_sea_level
        return tiles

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
            raise self._divergent(dropped)
        return frames
