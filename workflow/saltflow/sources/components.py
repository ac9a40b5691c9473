"""Reads u, v or the streamfunction of one frame: joined from tiles, in SI units, at one level or as the depth mean.

A sea level h gives the geostrophic streamfunction, psi = g h / f, with one f for the whole basin.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from saltflow.conventions import names, units
from saltflow.conventions.scales import GRAVITY
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.layout import levels
from saltflow.sources.layout.geometry import Geometry
from saltflow.sources.layout.lattice import Lattice
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.layout.staggering import Staggering, on_faces
from saltflow.sources.layout.walls import Window
from saltflow.sources.options import SourceOptions
from saltflow.sources.storage import tiles
from saltflow.sources.storage.open_files import OpenFiles
from saltflow.sources.storage.tiles import Tile

EARTH_ROTATION = 7.292e-5
_EQUATORIAL = 5.0  # degrees of latitude within which geostrophy is not trusted
Pieces = Sequence[tuple[Tile, int]]  # each tile of a frame, with the frame's position in its file
_POWERS = {"velocity": 0, "streamfunction": 1, "transport": 2, "mass transport": 2}  # of metres, beyond m s-1
_WEIGHTED = "[uv]velmass"  # MITgcm's velocities times the wet share of their faces


def _quantity(role: str, tile: Tile, options: SourceOptions) -> str:
    plain = "streamfunction" if role == "streamfunction" else "velocity"
    if options.ignore_units:
        return plain
    fitting = (each for each in _POWERS if _POWERS[each] >= _POWERS[plain])
    return next((each for each in fitting if units.in_si(units.stated(tile.data), each)), plain)


def raw(pieces: Pieces, level: int | None) -> Array:
    """`[level, y, x]` in the file's units."""
    return tiles.join([tile for tile, _ in pieces], [tile.values(position, level) for tile, position in pieces])


def water_depth(tile: Tile, mesh: Mesh, sea: Array | None, options: SourceOptions) -> float | None:
    if options.depth:
        return options.depth
    if (depths := mesh.depths()) is not None:
        return float(depths.mean())
    if (thickness := levels.profile(tile, mesh)) is None:
        return None
    if sea is not None and len(sea) == len(thickness):
        thickness = thickness[sea.any(axis=(1, 2))]
    return float(thickness.sum())


@dataclass(frozen=True)
class Component:
    """How to read one variable."""

    role: str
    staggering: Staggering
    quantity: str
    level: int | None  # None for the mean over all
    thickness: Array  # of each level
    notes: list[str]
    layers: str | None = None  # the variable that holds each cell's thickness
    wet: Array | None = None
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

    def _thickness(self, pieces: Pieces, open_files: OpenFiles) -> Array:
        if not self.layers:
            chosen = slice(None) if self.level is None else [self.level]
            return self.thickness[chosen, None, None] * (1.0 if self.shares is None else self.shares[chosen])
        layers = [(open_files.tile(tile.path, self.layers), position) for tile, position in pieces]
        options = open_files.options
        metres = units.thickness_factor(layers[0][0].data, options.density, ignore=options.ignore_units)
        values = raw(layers, self.level) * metres
        if layers[0][0].data.dims[-2:] == pieces[0][0].data.dims[-2:]:
            return self.staggering.lined_up(self.role, values)
        if self.staggering.kind == "faces":
            return np.asarray(np.add(*on_faces(values, self.role)) / 2)
        return np.asarray(np.nanmean(values, axis=(1, 2), keepdims=True))

    def read(self, pieces: Pieces, open_files: OpenFiles) -> Array:
        """`[1, y, x]` lined up with the cells, in SI units. If `per_face`, still times the face's length."""
        values, thickness = self.read_levels(pieces, open_files)
        return levels.mean(values, thickness, self.wet)[None] if self.level is None else values

    def read_levels(self, pieces: Pieces, open_files: OpenFiles) -> tuple[Array, Array]:
        """`[level, y, x]`, and thicknesses that broadcast against it."""
        options = open_files.options
        scale = -self.factor if options.flip_sign else self.factor
        if self.quantity == "mass transport":
            scale /= options.density
        parts = [
            tile.values(position, self.level)
            * (scale * units.factor(tile.data, self.quantity, ignore=options.ignore_units))
            for tile, position in pieces
        ]
        values = self.staggering.lined_up(self.role, tiles.join([tile for tile, _ in pieces], parts))
        thickness = np.ones(1)
        if self.per_depth or self.level is None:
            thickness = self._thickness(pieces, open_files)
            if self.per_depth:
                values = values / np.where(thickness > 0, thickness, np.inf)
            elif self.weighted and self.shares is not None:
                values = values / np.where(self.shares > 0, self.shares, np.inf)
        return values, thickness


def _rests_at_the_bottom(pieces: Pieces) -> bool:
    values = raw(pieces, None)
    moving = np.nan_to_num(values).any(axis=0)
    return bool((moving & (values[-1 if levels.top(pieces[0][0]) == 0 else 0] == 0)).sum() > 0.02 * moving.sum())


def describe(role: str, pieces: Pieces, lattice: Lattice, mesh: Mesh, options: SourceOptions) -> Component:
    """Works out, once, how to read a variable."""
    tile, kind, sea = pieces[0][0], lattice.staggering.kind, lattice.sea
    quantity, level, count = _quantity(role, tile, options), levels.chosen(tile, options.level), levels.count(tile)
    units.factor(tile.data, quantity, ignore=options.ignore_units)
    per_depth, notes = _POWERS[quantity] > (role == "streamfunction"), list[str]()
    if per_depth and role != "streamfunction" and kind != "faces":
        raise InputError(f"{tile.data.name} in {tile.path} is a transport, but does not lie on the faces of a C-grid")
    if level is not None and not per_depth:
        return Component(role, lattice.staggering, quantity, level, np.ones(count), notes)

    layers = levels.layer_variable(tile)
    thickness = levels.profile(tile, mesh) if tile.level and not (count == 1 and options.depth) else None
    wet_shares, weighted = None, names.goes_by(_WEIGHTED, tile.data.name, tile.data)
    if thickness is not None and not layers:
        wet_shares = levels.wet_shares(role, tile, lattice.staggering, mesh, thickness, lattice.cells_in_file)
        if wet_shares is not None and not (per_depth or weighted):
            wet_shares = levels.relative_shares(wet_shares)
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
    if thickness is None:
        thickness = np.ones(count)
    if per_depth:
        divisor = layers or f"{thickness.sum() if level is None else thickness[level]:.6g} m"
        density = f" and {options.density:g} kg m-3" if quantity == "mass transport" else ""
        notes.append(f"The transport is divided by {divisor}{density}.")
    wet = None
    if sea is not None and len(sea) == count and kind in ("faces", "centres"):
        wet = np.logical_and(*on_faces(sea, role)) if kind == "faces" else sea
    if level is None and wet is None and wet_shares is None and not layers and _rests_at_the_bottom(pieces):
        notes.append("Assumed that zeros at depth are water at rest; if they are the sea floor, give source.mesh.")
    return Component(role, lattice.staggering, quantity, level, thickness, notes, layers, wet, wet_shares, weighted)


def coriolis_at(degrees: Array | float) -> Array:
    return np.asarray(2 * EARTH_ROTATION * np.sin(np.radians(degrees)))


def is_geostrophic(coriolis: Array) -> bool:
    """Whether all those values of f lie clear of the equator, on one side."""
    known = coriolis[np.isfinite(coriolis)]
    return bool(known.size and (known * np.sign(known.mean())).min() >= coriolis_at(_EQUATORIAL))


def coriolis(geometry: Geometry, mesh: Mesh, water: Window, options: SourceOptions) -> tuple[Array, str] | None:
    """Values of f, and where they are from."""
    if options.coriolis:
        return np.array(options.coriolis), "source.coriolis"
    if (values := mesh.coriolis()) is not None:
        return water.crop(values, "centres", ""), "the files"
    if constant := mesh.constant_coriolis():
        return np.array(constant), "the files"
    latitudes = geometry.maps[1] if geometry.maps else geometry.latitudes
    if latitudes is None and (stated := next(mesh.named("latitude|lat|lat_rho|nav_lat|geolat"), None)) is not None:
        latitudes = stated.values if np.nanmax(np.abs(stated.values)) <= 90 else None
    return None if latitudes is None else (coriolis_at(latitudes), "the latitude")


def sea_level(
    tile: Tile, staggering: Staggering, geometry: Geometry, mesh: Mesh, water: Window, options: SourceOptions
) -> Component:
    """How to read it as g h / f, with a note that says where f is from."""
    name = f"{tile.data.name} in {tile.path}"
    if (found := coriolis(geometry, mesh, water, options)) is None:
        raise MeshNeededError(
            f"{name} is a sea level h, whose streamfunction is psi = g h / f, but the files give neither the Coriolis "
            "parameter f nor a latitude; set source.coriolis to f in s-1, which is negative south of the equator"
        )
    values, origin = found
    middle = float(np.nanmean(values))
    if not options.coriolis and not is_geostrophic(values):
        raise InputError(
            f"{name} is a sea level within {_EQUATORIAL:g} degrees of the equator, where psi = g h / f does not hold; "
            "give velocities"
        )
    error = float(np.nanmax(np.abs(values / middle - 1)))
    varying = f"; f varies, so speeds are wrong by up to {error:.1%}" if error > 5e-4 else ""
    note = f"The streamfunction is g h / f, with f = {middle:.4g} s-1 from {origin}{varying}."
    return Component(
        "streamfunction", staggering, "length", levels.top(tile), np.ones(1), [note], factor=GRAVITY / middle
    )
