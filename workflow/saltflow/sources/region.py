"""Another model's flow in water of any shape, on any grid, at one level or in layers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.sources import components, layering, sea_level
from saltflow.sources.components import Pieces
from saltflow.sources.conventions import units
from saltflow.sources.layout import measuring, turning
from saltflow.sources.layout.lattice import Tiles
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.options import Options
from saltflow.sources.reader import Reader
from saltflow.sources.regions import filling, nearest
from saltflow.sources.regions.chart import Chart
from saltflow.sources.regions.column import Column
from saltflow.sources.regions.outline import Outline, Window
from saltflow.sources.regions.placement import Placement, placement_of
from saltflow.sources.regions.tracing import CoastalLattice, Tracer, stated_basin
from saltflow.sources.storage.frames import Frames
from saltflow.sources.summation import Frame

_MOST_FILLED = 0.05  # of the water, in one frame


class Region(Reader):
    """`outline` is the `description` of one that was traced before, from other frames of the same source."""

    _FLICKER = 0.01
    wet_cells: Window

    def __init__(self, frames: Frames, options: Options, outline: Mapping[str, Any] | None = None) -> None:
        self._known = Outline(**outline) if outline else None
        self.most_filled = 0  # the most values that were missing in the water, in any frame read so far
        super().__init__(frames, options)

    def _is_better_with_the_mesh_beside(self, shape: tuple[int, ...]) -> bool:
        """A mask tells land from still water."""
        return bool(self._beside) and Mesh(self.shelf, [], self._beside, ignore_units=True).covers(shape)

    def _survey(self, samples: Sequence[Array]) -> None:
        options, tiles, mesh = self.options, self._tiles(samples), self.open_mesh()
        tile = next(iter(tiles.values()))[0]
        where = str(tile.path)
        if self._known and self._known.kind != "faces":
            options = replace(options, points="centres" if self._known.kind == "centres" else "corners")
        self.domain = lattice = CoastalLattice(tiles, samples, mesh, options, height=self.is_sea_level)
        if self._known:
            lattice.staggering = replace(self._known.staggering, note=lattice.staggering.note)
        placed = cache(partial(placement_of, tiles, lattice, mesh, options, where))
        self.outline = self._known or Tracer(tiles, lattice, placed, options, height=self.is_sea_level).outline()
        del lattice.samples
        nearest.check_size(self.outline.basin)
        self.staggering, self.wet_cells = lattice.staggering, self.outline.window
        self.cells_in_file = self.outline.cells_in_file[0], self.outline.cells_in_file[1]
        self._refuse_nominal_degrees(placed(), mesh, where)
        self.chart = Chart(self.outline, placed(), where, velocities="u" in tiles)
        self.geometry = self.chart.geometry
        # On the globe, a flow without units is taken to be in SI units.
        self.has_units = self.geometry.has_units and bool(units.stated(tile.data) or placed().on_the_globe)
        self.depth = components.water_depth(tile, mesh, lattice.sea, options)
        self._describe(tiles, mesh)
        self.examples = self._examples()

    def _refuse_nominal_degrees(self, placement: Placement, mesh: Mesh, where: str) -> None:
        """A closed box on a turned C-grid is an idealised model's, whose degrees need not give its lengths."""
        turned = placement.on_the_globe and not (placement.mapping or placement.follows_meridians)
        boxed = self.outline.kind == "faces" and self.outline.basin.plain
        if turned and boxed and turning.stated_angle(mesh) is None and not measuring.cell_sizes(mesh, self.wet_cells):
            raise MeshNeededError(
                f"the grid in {where} is curved (curvilinear) or rotated, and its degrees do not give the size of "
                "its cells; name the model's mesh file in source.mesh"
            )

    def _describe(self, tiles: Tiles, mesh: Mesh) -> None:
        """Sets `components` and `stack`."""
        options, pieces, width = self.options, self.pieces(self.sampled[0]), self.geometry.width
        role, (tile, *_) = next(iter(tiles.items()))
        wet = self.geometry
        if wet.maps:
            wet = replace(wet, maps=(wet.maps[0], self.chart.basin.masked(wet.maps[1])))
        self._column = None
        if self.is_sea_level:
            if options.layers:
                raise InputError(f"source.layers is set, but {tile.path} holds only a sea level; leave it out")
            factor, note = sea_level.factor(f"{tile.data.name} in {tile.path}", wet, mesh, self.wet_cells, options)
            self.components = {role: components.sea_level(tile, factor, note)}
            self.stack = layering.one_level(options, width, sea_level.GRAVITY / factor, sea_level=True)
            return
        every = replace(options, level="mean") if options.layers else options
        self.components = {
            role: components.describe(role, some, self.staggering, self.cells_in_file, mesh, self.domain.sea, every)
            for role, some in pieces.items()
        }
        found = sea_level.coriolis(wet, mesh, self.wet_cells, options) if options.layers or options.radius else None
        coriolis = (float(np.nanmean(found[0])) or None) if found else None
        if not options.layers:
            self.stack = layering.one_level(options, width, coriolis, sea_level=False)
            return
        self._column = column = Column(self.components[role], pieces[role], self.staggering, self.shelf, mesh, options)
        self.stack = layering.stacked(column.thickness, options, width, coriolis, in_metres=column.in_metres)
        if (stated := stated_basin(tile)) and stated.layers:
            self.components = {role: replace(each, notes=[]) for role, each in self.components.items()}

    def _divergent(self, dropped: float) -> InputError:
        deep = any(len(each.thickness) > 1 and each.level is not None for each in self.components.values())
        return InputError(
            f"the flow in {self._path(self.sampled[0])} is divergent, or crosses its coasts: a streamfunction leaves "
            f"out {dropped:.0%} of its rms velocity, and source.divergence_tolerance is "
            f"{self.options.divergence_tolerance:g}; {'try source.level: mean, and ' * deep}check source.u and source.v"
        )

    @property
    def own_basin(self) -> Basin:
        return self.outline.basin if self.chart.even else self.chart.basin

    @cached_property
    def model_basin(self) -> Basin:
        return replace(self.chart.basin, layers=self.stack.layers)

    def in_the_model(self, streamfunction: Array) -> Array:
        basin, transfer = self.model_basin, self.chart.transfer
        psi = transfer(streamfunction) if transfer and self.chart.even else streamfunction
        return basin.levelled(psi.reshape(basin.shape)) if basin.layers else psi

    @cached_property
    def _summation(self) -> nearest.Summation:
        return nearest.Summation(self.outline.basin, self.chart.shapes)

    def _in_layers(self, role: str, pieces: Pieces) -> Array:
        sign = -1 if self.options.flip_sign else 1
        if self._column:
            return self._column.read(self.components[role], pieces, sign)
        return self.components[role].read(pieces, self.staggering, self.shelf, self.options, sign)[None]

    def _needed(self, role: str) -> Array:
        """The points that must have a value."""
        basin, kind = self.outline.basin, self.staggering.kind
        if kind == "faces":
            return np.asarray(nearest.water_beside(basin)[role == "v"] == 2)
        return basin.wet_cells if kind == "centres" else basin.coast == -1

    def _complete(self, role: str, values: Array, name: str) -> Array:
        """`[layer, y, x]`, with gaps filled. Under the top layer, what is missing is the sea floor."""
        gaps = np.isnan(values[0]) & (needed := self._needed(role))
        boxed = self.outline.basin.plain  # a model's closed box has no clouds or ragged coast to explain a gap
        if (count := int(gaps.sum())) > _MOST_FILLED * needed.sum() * (not boxed):
            raise InputError(
                f"{name} has {count} missing values in the water: fill values, or values outside its valid range; "
                + ("the flow must fill a closed box" if boxed else f"up to {_MOST_FILLED:.0%} of a frame is filled in")
            )
        self.most_filled, values = max(self.most_filled, count), values.copy()
        if self.staggering.kind == "centres":
            values[:, ~needed] = np.nan
        if count:
            values[0] = filling.filled(values[0], gaps)
        if role != "streamfunction":
            values[1:] = np.where(np.isnan(values[1:]) & needed, 0, values[1:])
        return values

    def _fluxes(self, fields: Sequence[Array]) -> Sequence[Array]:
        """Through the faces of u and of v, for one layer."""
        kind, basin = self.staggering.kind, self.outline.basin
        if len(fields) == 1:
            psi = filling.on_corners(fields[0], periodic=basin.periodic) if kind == "centres" else fields[0]
            return nearest.fluxes_of(filling.continued(psi) if np.isnan(psi[basin.water]).any() else psi)
        u, v = fields
        if kind == "centres":
            u, v = filling.between(u, 1, periodic=basin.periodic), filling.between(v, 0)
        elif kind == "corners":
            u, v = np.nan_to_num(u), np.nan_to_num(v)
            u, v = (u[1:] + u[:-1]) / 2, (v[:, 1:] + v[:, :-1]) / 2
        parts = zip(self.components.values(), (u, v), self.chart.lengths, strict=True)
        return [values if component.per_face else values * length for component, values, length in parts]

    def read(self, frame: int, time_unit: float = 1.0, where: str | None = None) -> Frame:
        where, kind = where or f"{self._path(frame)} at {self.frames.seconds[frame]:.10g} s", self.staggering.kind
        with self.shelf:
            pieces = self.pieces(frame)
            names = [f"{some[0][0].data.name} in {where}" for some in pieces.values()]
            fields = self.domain.along_the_grid([self._in_layers(role, some) for role, some in pieces.items()])
        fields = [
            self._complete(role, self.wet_cells.crop(values, kind, role), name)
            for role, values, name in zip(pieces, fields, names, strict=True)
        ]
        layers, dropped, whole = zip(
            *(self._summation(*self._fluxes(each)) for each in zip(*fields, strict=True)), strict=True
        )
        psi, width = np.stack(layers), self.geometry.width
        u, v = (flux / length for flux, length in zip(nearest.fluxes_of(psi), self.chart.lengths, strict=True))
        speed = float(np.hypot(u[..., 1:] + u[..., :-1], v[:, 1:] + v[:, :-1]).max() / 2)
        shares = self.model_basin.stack.shares
        if self.chart.transfer and not self.chart.even:
            psi = self.chart.transfer(psi)
        return Frame(
            (psi if self._column else psi[0]) * time_unit / width**2,
            speed * time_unit / width,
            float(np.sqrt(shares @ dropped / (shares @ whole or 1))),
        )


def outline_of(flow: Reader) -> dict[str, Any] | None:
    """What a later reader of the same source must be given; None for a closed rectangle."""
    return flow.outline.description if isinstance(flow, Region) else None
