"""Reads u, v or the streamfunction of one frame, in SI units: at one level, as the depth mean, or in layers.

A sea level h gives the geostrophic streamfunction, psi = g h / f, with one f for the whole basin.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from saltflow.conventions import names, units
from saltflow.conventions.scales import GRAVITY
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.geometry.layers import MOST_LAYERS, Layers
from saltflow.sources.layout import levels
from saltflow.sources.layout.geometry import Geometry
from saltflow.sources.layout.lattice import Lattice, stated_basin
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.layout.staggering import face_mean, on_faces
from saltflow.sources.layout.walls import Window
from saltflow.sources.options import SourceOptions
from saltflow.sources.storage.tiles import Tile, joined

EARTH_ROTATION = 7.292e-5
_EQUATORIAL = 5.0  # degrees of latitude within which geostrophy is not trusted
_POWERS = {"velocity": 0, "streamfunction": 1, "transport": 2, "mass transport": 2}  # of metres, beyond m s-1
_WEIGHTED = "[uv]velmass"  # MITgcm's velocities times the wet share of their faces
_PLACEHOLDER_RADIUS = 0.05  # in basin widths


def _quantity_of(tile: Tile, plain: str) -> str:
    """By its units: the `plain` one, or that times lengths or a density."""
    fitting = (each for each in _POWERS if _POWERS[each] >= _POWERS[plain] and not tile.options.ignore_units)
    return next((each for each in fitting if units.in_si(units.stated(tile.data), each)), plain)


def water_depth(tile: Tile, lattice: Lattice) -> float | None:
    if lattice.options.depth:
        return lattice.options.depth
    if (depths := lattice.mesh.depths()) is not None:
        return float(depths.mean())
    if (thickness := levels.profile(tile, lattice.mesh)) is None:
        return None
    if lattice.sea is not None and len(lattice.sea) == len(thickness):
        thickness = thickness[lattice.sea.any(axis=(1, 2))]
    return float(thickness.sum())


def _rests_at_the_bottom(tiles: Sequence[Tile]) -> bool:
    values = joined(tiles)
    moving = np.nan_to_num(values).any(axis=0)
    return bool((moving & (values[-1 if levels.top(tiles[0]) == 0 else 0] == 0)).sum() > 0.02 * moving.sum())


class Component:
    """How to read one variable, which is worked out once. `factor` makes a sea level its streamfunction."""

    layers: str | None = None  # the variable that holds each cell's thickness
    wet: Array | None = None
    shares: Array | None = None  # of each cell's height that holds water

    def __init__(self, role: str, lattice: Lattice, factor: float = 1.0) -> None:
        tile, options, is_psi = lattice.tiles[role][0], lattice.options, role == "streamfunction"
        self.role, self.staggering, self.notes = role, lattice.staggering, list[str]()
        self.factor, self._open_files = factor, lattice.mesh.open_files
        quantity = _quantity_of(tile, "streamfunction" if is_psi else "velocity")
        self._quantity = "length" if lattice.height else quantity
        self._scale = (-factor if options.flip_sign else factor) / (options.density if "mass" in quantity else 1)
        tile.to_si(self._quantity)  # refuses unknown units
        self.level = levels.top(tile) if lattice.height else levels.chosen(tile, lattice.level)  # None for all
        self.per_depth = _POWERS[quantity] > is_psi  # whether the file holds the flow times the level's thickness
        self.per_face = not is_psi and _POWERS[quantity] == 2  # and times the face's length
        self._weighted = names.goes_by(_WEIGHTED, tile.data.name, tile.data)
        self.thickness = np.ones(tile.levels)
        if self.per_depth and not is_psi and self.staggering.kind != "faces":
            raise InputError(f"{tile} is a transport, but does not lie on the faces of a C-grid")
        if self.level is None or self.per_depth:
            self._find_thickness(tile, lattice)
            self._find_the_floor(lattice.tiles[role], lattice.sea)
        if self.per_depth:
            metres = self.thickness.sum() if self.level is None else self.thickness[self.level]
            density = f" and {options.density:g} kg m-3" if "mass" in quantity else ""
            self.notes.append(f"The transport is divided by {self.layers or f'{metres:.6g} m'}{density}.")

    def _find_thickness(self, tile: Tile, lattice: Lattice) -> None:
        mesh, is_given = lattice.mesh, tile.levels == 1 and lattice.options.depth
        self.layers = levels.layer_variable(tile)
        profile = levels.profile(tile, mesh) if tile.level and not is_given else None
        if self.layers:
            self.thickness = self.thickness if profile is None else profile
        elif profile is not None:
            self.thickness = profile
            self.shares = levels.wet_shares(self.role, tile, self.staggering, mesh, profile, lattice.cells_in_file)
            if self.shares is not None and not (self.per_depth or self._weighted):
                self.shares = levels.relative_shares(self.shares)
            if self.level is None and (tops := levels.tops(tile, profile)) is not None and tops.min() > 0:
                self.notes += [f"The levels reach only from {tops.min():.4g} to {(tops + profile).max():.4g} m deep."]
        else:
            if (depth := water_depth(tile, lattice)) is None and self.per_depth:
                raise MeshNeededError(
                    f"{tile} has the units {units.stated(tile.data)!r}, so it is a transport, but the files do not say "
                    "how deep the water is; set source.depth (metres), or name a grid file in source.mesh"
                )
            if (shares := levels.shares(tile, mesh) if tile.levels > 1 else self.thickness) is None:
                shares, advice = self.thickness, "source.mesh may supply them"
                self.notes.append(f"Assumed equally thick levels, as the files give no thicknesses; {advice}.")
            self.thickness = shares * (depth or 1.0) / shares.sum()

    def _find_the_floor(self, tiles: Sequence[Tile], sea: Array | None) -> None:
        kind = self.staggering.kind
        if sea is not None and len(sea) == tiles[0].levels and kind in ("faces", "centres"):
            self.wet = np.logical_and(*on_faces(sea, self.role)) if kind == "faces" else sea
        elif self.level is None and self.shares is None and not self.layers and _rests_at_the_bottom(tiles):
            advice = "if they are the sea floor, give source.mesh"
            self.notes.append(f"Assumed that zeros at depth are water at rest; {advice}.")

    def _thickness(self, tiles: Sequence[Tile]) -> Array:
        if not self.layers:
            chosen = slice(None) if self.level is None else [self.level]
            return self.thickness[chosen, None, None] * (1.0 if self.shares is None else self.shares[chosen])
        layers, options = self._open_files.beside(tiles, self.layers), tiles[0].options
        metres = units.thickness_factor(layers[0].data, options.density, ignore=options.ignore_units)
        values = joined(layers, lambda tile: tile.values(self.level)) * metres
        if layers[0].plane == tiles[0].plane:
            return self.staggering.lined_up(self.role, values)
        if self.staggering.kind == "faces":
            return face_mean(values, self.role)
        return np.asarray(np.nanmean(values, axis=(1, 2), keepdims=True))

    def read_levels(self, tiles: Sequence[Tile]) -> tuple[Array, Array]:
        """`[level, y, x]` lined up with the cells, in SI units; and thicknesses that broadcast against it."""
        values = joined(tiles, lambda tile: tile.values(self.level) * (self._scale * tile.to_si(self._quantity)))
        values = self.staggering.lined_up(self.role, values)
        thickness = self._thickness(tiles) if self.per_depth or self.level is None else np.ones(1)
        divisor = thickness if self.per_depth else self.shares if self._weighted else None
        return values if divisor is None else values / np.where(divisor > 0, divisor, np.inf), thickness

    def read(self, tiles: Sequence[Tile]) -> Array:
        """`[1, y, x]`: at its level, or the mean over them all."""
        values, thickness = self.read_levels(tiles)
        return levels.mean(values, thickness, self.wet)[None] if self.level is None else values


class LayerReader:
    """Reads levels as layers. `thickness` is that of each layer: `in_metres`, or else only in proportion."""

    _over_the_floor: Array | None = None  # each cell's thickness, where the levels follow the terrain
    _edges: Sequence[float] = ()  # depths in metres, from the top of the first layer to the bottom of the last
    _imposed: Array | float = 0.0

    def __init__(self, component: Component, lattice: Lattice) -> None:
        tile, mesh, options, wanted = lattice.tile, lattice.mesh, lattice.options, lattice.options.layers
        if tile.levels == 1:
            raise InputError(
                f"source.layers is set, but {tile} has one level; name variables that have several in source.u and "
                "source.v, or leave it out"
            )
        floor, stated = mesh.sea_floor(), stated_basin(tile)
        if floor is not None and not component.layers:
            self._over_the_floor = levels.terrain_following(tile, mesh, np.where(floor > 0, floor, floor.max()))
        values, thickness = self._levels(component, lattice.tiles[component.role])
        held = np.isfinite(values) & (np.nan_to_num(thickness) > 0) & (True if component.wet is None else component.wet)
        profile, in_files = component.thickness * held.any(axis=(1, 2)), levels.profile(tile, mesh)
        if component.layers:
            profile = np.where(held, thickness, 0).sum(axis=(1, 2)) / held.any(axis=0).sum()
        self.in_metres = bool(component.layers or in_files is not None or options.depth or floor is not None)
        if stated and stated.layers:
            profile, self.in_metres = stated.layers.shares * (options.depth or 1), bool(options.depth)
            if "layer_thickness" in tile.dataset.variables and units.stated(tile.dataset["layer_thickness"]):
                profile, self.in_metres = tile.dataset["layer_thickness"].values, True
            if "basin_flow" in tile.dataset.variables and component.role == "streamfunction":
                self._imposed = -np.multiply.outer(stated.layers.flow, stated.axes["y"])[..., None]
        tops = None if component.layers else levels.tops(tile, component.thickness)
        self._first_top = 0.0 if tops is None else float(tops.min())
        self._downwards = slice(None, None, 1 if levels.top(tile) == 0 else -1)
        if not wanted or isinstance(wanted, str):
            self.thickness = np.trim_zeros(profile[self._downwards], "b").tolist()
        elif stated or not self.in_metres or levels.are_some_of_more(tile):
            raise MeshNeededError(
                f"source.layers gives depths, but the files do not say how deep the levels of {tile} are, or hold only "
                "some of those that follow the sea floor; name a grid file in source.mesh, or set source.layers: own"
            )
        else:
            self.thickness = self._cut(wanted, profile, tile)
        if len(self.thickness) > MOST_LAYERS:
            raise InputError(
                f"source.layers: that makes {len(self.thickness)} layers of {tile}, and saltflow takes {MOST_LAYERS}; "
                "give the depths between which to average, as [0, 500, 4000]"
            )

    def _cut(self, depths: Sequence[float], profile: Array, tile: Tile) -> list[float]:
        """Each layer's thickness. `profile` is that of the levels that hold any water; the others have none."""
        self._edges = edges = [*depths] if depths[0] == 0 else [0.0, *depths, np.inf]
        overlaps = self._overlaps(profile)
        used = overlaps > 1e-6 * profile.sum()
        if not used.any(axis=1).all():
            raise InputError(
                f"source.layers: {tile} reaches from {self._first_top:.5g} to {self._first_top + profile.sum():.5g} m "
                "deep, so a layer would hold no water; give depths between"
            )
        if (alike := (used[1:] == used[:-1]).all(axis=1)).any():
            raise InputError(
                f"source.layers: the layers above and below {edges[alike.argmax() + 1]:g} m lie in one level of "
                f"{tile}, so they would be the same; leave that depth out"
            )
        return list(overlaps.sum(axis=1).tolist())

    def _overlaps(self, thickness: Array) -> Array:
        """`[layer, level, ...]`: how much of each level, top first, lies in each layer."""
        thickness = np.nan_to_num(thickness[self._downwards])
        bottoms = self._first_top + np.cumsum(thickness, axis=0)
        return np.diff([np.clip(edge, bottoms - thickness, bottoms) for edge in self._edges], axis=0)

    def _levels(self, component: Component, tiles: Sequence[Tile]) -> tuple[Array, Array]:
        (values, thickness), local = component.read_levels(tiles), self._over_the_floor
        if local is not None and component.staggering.kind == "faces":
            local = face_mean(local, component.role)
        return values, local if local is not None and local.shape == values.shape else thickness

    def read(self, component: Component, tiles: Sequence[Tile]) -> Array:
        """`[layer, y, x]`, top first, and missing or zero below the sea floor.

        The flow that one of saltflow's own runs imposed is part of it.
        """
        values, thickness = self._levels(component, tiles)
        values = (values + self._imposed)[self._downwards]
        wet = None if component.wet is None else component.wet[self._downwards]
        if self._edges:
            return np.stack([levels.mean(values, overlap, wet) for overlap in self._overlaps(thickness)])
        return (values if wet is None else np.where(wet, values, np.nan))[: len(self.thickness)]


def coriolis_at(degrees: Array | float) -> Array:
    return np.asarray(2 * EARTH_ROTATION * np.sin(np.radians(degrees)))


def is_geostrophic(coriolis: Array) -> bool:
    """Whether all those values of f lie clear of the equator, on one side."""
    known = coriolis[np.isfinite(coriolis)]
    return bool(known.size and (known * np.sign(known.mean())).min() >= coriolis_at(_EQUATORIAL))


def coriolis(geometry: Geometry, mesh: Mesh, water: Window) -> tuple[Array, str] | None:
    """Values of f, and where they are from."""
    if given := mesh.open_files.options.coriolis:
        return np.array(given), "source.coriolis"
    if (values := mesh.coriolis()) is not None:
        return water.crop(values) if values.ndim else values, "the files"
    latitudes = geometry.maps[1] if geometry.maps else geometry.latitudes
    if latitudes is None and (stated := next(mesh.named("latitude|lat|lat_rho|nav_lat|geolat"), None)) is not None:
        latitudes = stated.values if np.nanmax(np.abs(stated.values)) <= 90 else None
    return None if latitudes is None else (coriolis_at(latitudes), "the latitude")


def sea_level(lattice: Lattice, found: tuple[Array, str] | None) -> Component:
    """How to read it as g h / f, with a note that says where f is from. `found` is what `coriolis` gives."""
    if found is None:
        raise MeshNeededError(
            f"{lattice.tile} is a sea level h, whose streamfunction is psi = g h / f, but the files give neither the "
            "Coriolis parameter f nor a latitude; set source.coriolis to f in s-1, negative south of the equator"
        )
    values, origin = found
    if not lattice.options.coriolis and not is_geostrophic(values):
        raise InputError(
            f"{lattice.tile} is a sea level within {_EQUATORIAL:g} degrees of the equator, where psi = g h / f does "
            "not hold; give velocities"
        )
    middle = float(np.nanmean(values))
    error = float(np.nanmax(np.abs(values / middle - 1)))
    varying = f"; f varies, so speeds are wrong by up to {error:.1%}" if error > 5e-4 else ""
    component = Component("streamfunction", lattice, GRAVITY / middle)
    component.notes.append(f"The streamfunction is g h / f, with f = {middle:.4g} s-1 from {origin}{varying}.")
    return component


@dataclass(frozen=True)
class Stack:
    layers: Layers | None = None  # in the model's units
    fitted: bool = False  # whether the coupling is a placeholder, which the fit replaces
    thickness_m: list[float] | None = None
    coriolis: float | None = None
    note: str = ""

    @property
    def coordinates(self) -> dict[str, xr.Variable]:
        numbers, metres = np.arange(self.layers.count if self.layers else 1, dtype="i4"), self.thickness_m
        found = {"layer": xr.Variable("layer", numbers, {"long_name": "layer, from 0 at the top", "units": "1"})}
        if metres:
            attributes = {"long_name": "thickness of the layer", "units": "m"}
            found["layer_thickness"] = xr.Variable("layer", metres, attributes)
        return found


def _coupled(thickness: Sequence[float], options: SourceOptions, width: float) -> Stack:
    """One layer lies over a deep one at rest, and several between rigid lids."""
    count, radius = len(thickness), options.radius
    coupling = [0, 1] if count == 1 else [0, *[1] * (count - 1), 0]
    layers = Layers(np.divide(thickness, sum(thickness)).tolist(), coupling)
    if radius == "infinite":
        return Stack(replace(layers, coupling=[0] * (count + 1)))
    given = radius / width if isinstance(radius, int | float) else None
    if given and count > 2:
        raise InputError(f"source.radius does not fix the coupling of {count} layers; give source.reduced_gravity")
    scale = (layers.radii[np.isfinite(layers.radii)][0] / (given or _PLACEHOLDER_RADIUS)) ** 2
    return Stack(replace(layers, coupling=[each * scale for each in layers.coupling]), fitted=not given)


def stack_of(lattice: Lattice, reader: LayerReader | None, width: float, coriolis: float | None) -> Stack:
    """A sea level moves its interface, so it gets the reduced-gravity model. Any other level gets a rigid lid."""
    options = lattice.options
    if not reader:
        if options.radius == "infinite" or not (options.radius or lattice.height):
            return Stack(coriolis=coriolis)
        stack = _coupled([1.0], options, width)
        radius = "will be fitted; source.radius sets it" if stack.fitted else "is source.radius"
        note = f"A campaign takes it as one layer over a deep one at rest, whose deformation radius {radius}."
        return replace(stack, coriolis=coriolis, note=note)
    thickness, in_metres = reader.thickness, reader.in_metres
    stack, count = _coupled(thickness, options, width), len(thickness)
    if gravities := options.reduced_gravity:
        if len(gravities) not in (count - 1, count):
            raise InputError(
                f"source.reduced_gravity has {len(gravities)} values, but there are {count} layers; give one for each "
                "interface between them, and one more if they lie over a deep layer at rest"
            )
        if not (coriolis and in_metres):
            lack = "the layers' thicknesses; set source.depth" if coriolis else "f; set source.coriolis, in s-1"
            raise InputError(f"source.reduced_gravity cannot be used, as the files do not give {lack}")
        assert stack.layers
        coupling = [(coriolis * width) ** 2 / (gravity * sum(thickness)) for gravity in gravities]
        stack = Stack(replace(stack.layers, coupling=[0, *coupling, 0][: count + 1]))
    sizes = ", ".join(f"{each:.4g}" for each in thickness) + (" m" if in_metres else " parts of the depth")
    fit = "; a campaign fits the coupling, unless source.radius or source.reduced_gravity gives it"
    there_are = "There is one layer" if count == 1 else f"There are {count} layers"
    note = f"{there_are}, of {sizes} from the top{fit if stack.fitted else ''}."
    return replace(stack, thickness_m=list(thickness) if in_metres else None, coriolis=coriolis, note=note)
