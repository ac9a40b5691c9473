"""Reads u, v or the streamfunction of one frame: joined from tiles, in SI units, at one level or as the depth mean."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources.conventions import units, variables
from saltflow.sources.layout import bottom, levels
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.layout.staggering import Staggering, on_faces
from saltflow.sources.options import Options
from saltflow.sources.storage import tiles
from saltflow.sources.storage.shelf import Shelf
from saltflow.sources.storage.tiles import Tile

Pieces = Sequence[tuple[Tile, int]]  # each tile of a frame, with the frame's position in its file
_POWERS = {"velocity": 0, "streamfunction": 1, "transport": 2, "mass transport": 2}  # of metres, beyond m s-1
_WEIGHTED = "[uv]velmass"  # MITgcm's velocities times the wet share of their faces


def _quantity(role: str, tile: Tile, options: Options) -> str:
    plain = "streamfunction" if role == "streamfunction" else "velocity"
    if options.ignore_units:
        return plain
    fitting = (each for each in _POWERS if _POWERS[each] >= _POWERS[plain])
    return next((each for each in fitting if units.in_si(units.stated(tile.data), each)), plain)


def raw(pieces: Pieces, level: int | None) -> Array:
    """`[level, y, x]` in the file's units."""
    return tiles.join([tile for tile, _ in pieces], [tile.values(position, level) for tile, position in pieces])


def water_depth(tile: Tile, mesh: Mesh, sea: Array | None, options: Options) -> float | None:
    if options.depth:
        return options.depth
    if (depths := mesh.depths()) is not None:
        return float(depths.mean())
    if (thickness := levels.profile(tile, mesh)) is None:
        return None
    return float(
        thickness[sea.any(axis=(1, 2))].sum() if sea is not None and len(sea) == len(thickness) else thickness.sum()
    )


@dataclass(frozen=True)
class Component:
    role: str
    quantity: str
    level: int | None  # None for the mean over all
    thickness: Array  # of each level
    layers: str | None  # the variable that holds each cell's thickness
    wet: Array | None
    notes: list[str]
    shares: Array | None = None  # of each cell's height that holds water
    weighted: bool = False  # whether the values are already multiplied by those
    factor: float = 1.0  # from a sea level to the streamfunction

    @property
    def per_depth(self) -> bool:
        """Whether the file holds the flow times the level's thickness."""
        return _POWERS.get(self.quantity, 0) > (self.role == "streamfunction")

    @property
    def per_face(self) -> bool:
        return self.role != "streamfunction" and _POWERS[self.quantity] == 2

    def _thickness(self, pieces: Pieces, staggering: Staggering, shelf: Shelf, options: Options) -> Array:
        if not self.layers:
            chosen = slice(None) if self.level is None else [self.level]
            return self.thickness[chosen, None, None] * (1.0 if self.shares is None else self.shares[chosen])
        layers = [(shelf.tile(tile.path, self.layers), position) for tile, position in pieces]
        metres = units.thickness_factor(layers[0][0].data, options.density, ignore=options.ignore_units)
        values = raw(layers, self.level) * metres
        if layers[0][0].data.dims[-2:] == pieces[0][0].data.dims[-2:]:
            return staggering.lined_up(self.role, values)
        if staggering.kind == "faces":
            return np.asarray(np.add(*on_faces(values, self.role)) / 2)
        return np.asarray(np.nanmean(values, axis=(1, 2), keepdims=True))

    def read(self, pieces: Pieces, staggering: Staggering, shelf: Shelf, options: Options, scale: float) -> Array:
        """`[y, x]` lined up with the cells, in SI units times `scale`. If `per_face`, still times the face's length."""
        values, thickness = self.read_levels(pieces, staggering, shelf, options, scale)
        return levels.mean(values, thickness, self.wet) if self.level is None else np.asarray(values[0])

    def read_levels(
        self, pieces: Pieces, staggering: Staggering, shelf: Shelf, options: Options, scale: float
    ) -> tuple[Array, Array]:
        """`[level, y, x]`, and thicknesses that broadcast against it."""
        scale *= self.factor
        scale /= options.density if self.quantity == "mass transport" else 1
        parts = [
            tile.values(position, self.level)
            * (scale * units.factor(tile.data, self.quantity, ignore=options.ignore_units))
            for tile, position in pieces
        ]
        values = staggering.lined_up(self.role, tiles.join([tile for tile, _ in pieces], parts))
        thickness = np.ones(1)
        if self.per_depth or self.level is None:
            thickness = self._thickness(pieces, staggering, shelf, options)
            if self.per_depth:
                values = values / np.where(thickness > 0, thickness, np.inf)
            elif self.weighted and self.shares is not None:
                values = values / np.where(self.shares > 0, self.shares, np.inf)
        return values, thickness


def sea_level(tile: Tile, factor: float, note: str) -> Component:
    """`factor` is g / f."""
    return Component("streamfunction", "length", levels.top(tile), np.ones(1), None, None, [note], factor=factor)


def _rests_at_the_bottom(pieces: Pieces) -> bool:
    values = raw(pieces, None)
    moving = np.nan_to_num(values).any(axis=0)
    return bool((moving & (values[-1 if levels.top(pieces[0][0]) == 0 else 0] == 0)).sum() > 0.02 * moving.sum())


def describe(
    role: str,
    pieces: Pieces,
    staggering: Staggering,
    cells: tuple[int, int],
    mesh: Mesh,
    sea: Array | None,
    options: Options,
) -> Component:
    """Works out, once, how to read a variable. `cells` is the rows and columns in the files."""
    tile, kind = pieces[0][0], staggering.kind
    quantity, level, count = _quantity(role, tile, options), levels.chosen(tile, options.level), levels.count(tile)
    units.factor(tile.data, quantity, ignore=options.ignore_units)
    per_depth, notes = _POWERS[quantity] > (role == "streamfunction"), list[str]()
    if per_depth and role != "streamfunction" and kind != "faces":
        raise InputError(f"{tile.data.name} in {tile.path} is a transport, but does not lie on the faces of a C-grid")
    if level is not None and not per_depth:
        return Component(role, quantity, level, np.ones(count), None, None, notes)

    layers = levels.layer_variable(tile)
    thickness = levels.profile(tile, mesh) if tile.level and not (count == 1 and options.depth) else None
    wet_shares, weighted = None, variables.goes_by(_WEIGHTED, tile.data.name, tile.data)
    if thickness is not None and not layers:
        wet_shares = bottom.wet_shares(role, tile, staggering, mesh, thickness, cells)
        if wet_shares is not None and not (per_depth or weighted):
            wet_shares = bottom.relative(wet_shares)
        if level is None and (tops := levels.tops(tile, thickness)) is not None and tops.min() > 0:
            notes.append(f"The levels reach only from {tops.min():.4g} to {(tops + thickness).max():.4g} m deep.")
    if thickness is None and not layers:
        depth = water_depth(tile, mesh, sea, options)
        if per_depth and depth is None:
            raise MeshNeededError(
                f"{tile.data.name} in {tile.path} has the units {units.stated(tile.data)!r}, so it is a transport, but "
                "the files do not say how deep the water is; set source.depth (metres), or name a grid file in "
                "source.mesh"
            )
        shares = levels.shares(tile, mesh) if count > 1 else np.ones(1)
        if shares is None:
            shares = np.ones(count)
            notes.append("Assumed equally thick levels, as the files give no thicknesses; source.mesh may supply them.")
        thickness = shares * (depth or 1.0) / shares.sum()
    if per_depth:
        divisor = layers or f"{thickness.sum() if level is None else thickness[level]:.6g} m"  # type: ignore[index,union-attr]
        density = f" and {options.density:g} kg m-3" * (quantity == "mass transport")
        notes.append(f"The transport is divided by {divisor}{density}.")
    wet = None
    if sea is not None and len(sea) == count and kind in ("faces", "centres"):
        wet = np.logical_and(*on_faces(sea, role)) if kind == "faces" else sea
    if level is None and wet is None and wet_shares is None and not layers and _rests_at_the_bottom(pieces):
        notes.append("Assumed that zeros at depth are water at rest; if they are the sea floor, give source.mesh.")
    thickness = np.ones(count) if thickness is None else thickness
    return Component(role, quantity, level, thickness, layers, wet, notes, wet_shares, weighted)
