"""Another model's flow in a closed rectangle of water, and the choice of a reader for any files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.model import grid
from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.model.seas.coasts import TooLargeError
from saltflow.sources import components, layering, sea_level, summation
from saltflow.sources.conventions import units
from saltflow.sources.layout import leaks, walls
from saltflow.sources.layout.domain import Domain
from saltflow.sources.layout.walls import WetCells
from saltflow.sources.options import Options
from saltflow.sources.reader import Reader
from saltflow.sources.region import Region
from saltflow.sources.storage.frames import Frames, scan
from saltflow.sources.summation import Frame as Frame


class Flow(Reader):
    """Raises InputError unless the water is a closed rectangle of even cells."""

    is_rectangle = True
    domain: Domain

    @property
    def basin(self) -> WetCells:
        """Another name for `wet_cells`."""
        return self.wet_cells

    def _survey(self, samples: Sequence[Array]) -> None:
        options, pieces = self.options, self.pieces(self.sampled[0])
        where, extras = str(self._path(self.sampled[0])), self.open_mesh()
        tiles = self._tiles(samples)
        role, lead = next(iter(tiles.items()))
        self.domain = domain = Domain(
            tiles, samples, extras, options, height=self.is_sea_level, last_try=not self._beside
        )
        self.staggering, self.geometry, self.wet_cells = domain.staggering, domain.geometry, domain.wet_cells
        self.cells_in_file, self.lacking_walls, sea = domain.cells_in_file, domain.lacking_walls, domain.sea
        coriolis = options.coriolis
        if self.is_sea_level:
            name = f"{lead[0].data.name} in {where}"
            factor, note = sea_level.factor(name, self.geometry, extras, self.wet_cells, options)
            self.components, coriolis = {role: components.sea_level(lead[0], factor, note)}, sea_level.GRAVITY / factor
        else:
            self.components = {
                role: components.describe(role, some, self.staggering, self.cells_in_file, extras, sea, options)
                for role, some in pieces.items()
            }
        self.depth = components.water_depth(lead[0], extras, sea, options)
        self.stack = layering.one_level(options, self.geometry.width, coriolis, sea_level=self.is_sea_level)
        # On the globe, a flow without units is taken to be in SI units.
        self.has_units = self.geometry.has_units and bool(units.stated(lead[0].data) or self.geometry.on_the_globe)
        self.examples = self._examples()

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
        return self.geometry.aspect(*self.wet_cells.shape)

    @property
    def own_basin(self) -> Basin:
        rows, columns = self.wet_cells.shape
        return Basin(columns, rows / columns)

    @cached_property
    def model_basin(self) -> Basin:
        rows, columns = self.wet_cells.shape
        return Basin(columns, max(2, round(rows * self.aspect)) / columns, layers=self.stack.layers)

    def in_the_model(self, streamfunction: Array) -> Array:
        basin = self.model_basin
        psi = grid.zero_on_walls(summation.on_square_cells(streamfunction, basin.rows))
        return basin.levelled(psi[None]) if basin.layers else psi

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


def reader_of(frames: Frames, options: Options, outline: Mapping[str, Any] | None = None) -> Reader:
    """`outline` is that of an earlier `Region` of the same source."""
    why = ""
    try:
        if not (outline or options.layers or options.region or options.periodic):
            try:
                return Flow(frames, options)
            except TooLargeError:
                raise
            except InputError as error:  # `Region` meets any fault that is not the water's shape too, and names it
                why = f". It is not read as a closed rectangle, since {error}"
        return Region(frames, options, outline)
    except TooLargeError as error:
        raise InputError(f"{frames.paths[frames.files[0, 0]]}: {error}; source.region cuts out a part{why}") from None


def open_source(paths: Sequence[Path], source: Mapping[str, Any], outline: Mapping[str, Any] | None = None) -> Reader:
    """`source` holds the keys of the config's section. Of a time that appears twice, the later frame is taken."""
    options = Options.of(source)
    return reader_of(scan([Path(path) for path in paths], options), options, outline)
