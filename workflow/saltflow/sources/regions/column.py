"""Reads a source's levels as layers."""

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources import layering
from saltflow.sources.components import Component, Pieces
from saltflow.sources.conventions import units
from saltflow.sources.layout import levels
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.layout.staggering import Staggering, on_faces
from saltflow.sources.options import Options
from saltflow.sources.regions.tracing import stated_basin
from saltflow.sources.storage.shelf import Shelf


class Column:
    """`thickness` is that of each layer: `in_metres`, or else only in proportion."""

    def __init__(
        self, component: Component, pieces: Pieces, staggering: Staggering, shelf: Shelf, mesh: Mesh, options: Options
    ) -> None:
        tile, wanted = pieces[0][0], options.layers
        assert wanted
        name, self._reading = f"{tile.data.name} in {tile.path}", (staggering, shelf, options)
        if levels.count(tile) == 1:
            raise InputError(
                f"source.layers is set, but {name} has one level; name variables that have several in source.u and "
                "source.v, or leave it out"
            )
        floor, stated = mesh.sea_floor(), stated_basin(tile)
        self._over_the_floor = None
        if floor is not None and not component.layers:
            self._over_the_floor = levels.terrain_following(tile, mesh, np.where(floor > 0, floor, floor.max()))
        values, thickness = self._levels(component, pieces, 1.0)
        held = np.isfinite(values) & (np.nan_to_num(thickness) > 0) & (True if component.wet is None else component.wet)
        profile, in_files = component.thickness * held.any(axis=(1, 2)), levels.profile(tile, mesh)
        if component.layers:
            profile = np.where(held, thickness, 0).sum(axis=(1, 2)) / held.any(axis=0).sum()
        self.in_metres = bool(component.layers or in_files is not None or options.depth or floor is not None)
        self._imposed = np.zeros(1)
        if stated and stated.layers:
            profile, self.in_metres = stated.layers.shares * (options.depth or 1), bool(options.depth)
            if "layer_thickness" in tile.dataset.variables and units.stated(tile.dataset["layer_thickness"]):
                profile, self.in_metres = tile.dataset["layer_thickness"].values, True
            if "basin_flow" in tile.dataset.variables and component.role == "streamfunction":
                self._imposed = -np.multiply.outer(stated.layers.flow, stated.axes["y"])[..., None]
        if not isinstance(wanted, str) and (stated or not self.in_metres or levels.are_some_of_more(tile)):
            raise MeshNeededError(
                f"source.layers gives depths, but the files do not say how deep the levels of {name} are, or hold only "
                "some of those that follow the sea floor; name a grid file in source.mesh, or set source.layers: own"
            )
        tops = None if component.layers else levels.tops(tile, component.thickness)
        slices = layering.Slices(levels.top(tile) == 0, first_top=0.0 if tops is None else float(tops.min()))
        self._slices, self.thickness = layering.sliced(wanted, profile, slices, name)

    def _levels(self, component: Component, pieces: Pieces, scale: float) -> tuple[Array, Array]:
        values, thickness = component.read_levels(pieces, *self._reading, scale)
        if self._over_the_floor is not None:
            local = self._over_the_floor
            local = np.add(*on_faces(local, component.role)) / 2 if self._reading[0].kind == "faces" else local
            thickness = local if local.shape == values.shape else thickness
        return values, thickness

    def read(self, component: Component, pieces: Pieces, scale: float) -> Array:
        """`[layer, y, x]`, top first. The flow that one of saltflow's own runs imposed is part of it."""
        values, thickness = self._levels(component, pieces, scale)
        return self._slices.of(values + self._imposed, thickness, component.wet)[: len(self.thickness)]
