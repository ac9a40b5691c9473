"""The layers that a campaign gives a source: which of the files' levels make up each, and how they are coupled."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from saltflow.conventions import units
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.geometry.layers import MOST_LAYERS, Layers
from saltflow.sources.components import Component, Pieces
from saltflow.sources.layout import levels
from saltflow.sources.layout.lattice import stated_basin
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.layout.staggering import on_faces
from saltflow.sources.options import SourceOptions
from saltflow.sources.storage.open_files import OpenFiles

_PLACEHOLDER_RADIUS = 0.05  # in basin widths


@dataclass(frozen=True)
class Stack:
    layers: Layers | None = None  # in the model's units
    fitted: bool = False  # whether the coupling is a placeholder, which the fit replaces
    thickness_m: list[float] | None = None
    coriolis: float | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def coordinates(self) -> dict[str, xr.Variable]:
        numbers, metres = np.arange(self.layers.count if self.layers else 1, dtype="i4"), self.thickness_m
        found = {"layer": xr.Variable("layer", numbers, {"long_name": "layer, from 0 at the top", "units": "1"})}
        if metres:
            attributes = {"long_name": "thickness of the layer", "units": "m"}
            found["layer_thickness"] = xr.Variable("layer", metres, attributes)
        return found


def with_radius(layers: Layers, radius: float) -> Layers:
    """With every coupling scaled alike, so that the largest finite deformation radius is this."""
    largest = layers.radii[np.isfinite(layers.radii)][0]
    return replace(layers, coupling=[each * (largest / radius) ** 2 for each in layers.coupling])


def _coupled(thickness: Sequence[float], options: SourceOptions, width: float) -> Stack:
    """One layer lies over a deep one at rest, and several between rigid lids."""
    count, radius = len(thickness), options.radius
    coupling = [0, 1] if count == 1 else [0, *[1] * (count - 1), 0]
    layers = Layers(np.divide(thickness, sum(thickness)).tolist(), coupling)
    if radius == "infinite":
        return Stack(replace(layers, coupling=[0] * (count + 1)))
    if radius is None or isinstance(radius, str):
        return Stack(with_radius(layers, _PLACEHOLDER_RADIUS), fitted=True)
    if count > 2:
        raise InputError(f"source.radius does not fix the coupling of {count} layers; give source.reduced_gravity")
    return Stack(with_radius(layers, radius / width))


def one_level(options: SourceOptions, width: float, coriolis: float | None, *, sea_level: bool) -> Stack:
    """A sea level moves its interface, so it gets the reduced-gravity model. Any other flow gets a rigid lid."""
    if options.radius == "infinite" or not (options.radius or sea_level):
        return Stack(coriolis=coriolis)
    stack = _coupled([1.0], options, width)
    radius = "will be fitted; source.radius sets it" if stack.fitted else "is source.radius"
    note = f"A campaign takes it as one layer over a deep one at rest, whose deformation radius {radius}."
    return replace(stack, coriolis=coriolis, notes=[note])


def stacked(
    thickness: Sequence[float], options: SourceOptions, width: float, coriolis: float | None, *, in_metres: bool
) -> Stack:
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
    fit = (
        "; a campaign fits the coupling, unless source.radius or source.reduced_gravity gives it"
        if stack.fitted
        else ""
    )
    note = f"There {'is one layer' if count == 1 else f'are {count} layers'}, of {sizes} from the top{fit}."
    return replace(stack, thickness_m=list(thickness) if in_metres else None, coriolis=coriolis, notes=[note])


@dataclass(frozen=True)
class Slices:
    """How levels become layers."""

    top_first: bool  # whether the files count their levels from the surface
    edges: Array | None = None  # depths in metres, from the top of the first layer to the bottom of the last
    first_top: float = 0.0  # the depth at which the files' levels begin

    def _downwards(self, by_level: Array) -> Array:
        return by_level if self.top_first else by_level[::-1]

    def overlaps(self, thickness: Array) -> Array:
        """`[layer, level, ...]`: how much of each level, top first, lies in each layer."""
        assert self.edges is not None
        thickness = np.nan_to_num(self._downwards(thickness))
        bottoms = self.first_top + np.cumsum(thickness, axis=0)
        return np.diff([np.clip(edge, bottoms - thickness, bottoms) for edge in self.edges], axis=0)

    def of(self, values: Array, thickness: Array, wet: Array | None) -> Array:
        """`[layer, y, x]`, from `[level, y, x]`. Below the sea floor it is missing, or zero."""
        values, wet = self._downwards(values), None if wet is None else self._downwards(wet)
        if self.edges is None:
            return values if wet is None else np.where(wet, values, np.nan)
        return np.stack([levels.mean(values, overlap, wet) for overlap in self.overlaps(thickness)])


def sliced(wanted: str | Sequence[float], thickness: Array, slices: Slices, name: str) -> tuple[Slices, list[float]]:
    """And each layer's thickness. `thickness` is that of the levels that hold any water; the others have none."""
    if isinstance(wanted, str):
        found = (thickness if slices.top_first else thickness[::-1]).tolist()
        found = found[: np.flatnonzero(found)[-1] + 1]
    else:
        edges = [*wanted] if wanted[0] == 0 else [0.0, *wanted, np.inf]
        slices = replace(slices, edges=np.array(edges))
        overlaps = slices.overlaps(thickness)
        found, used = overlaps.sum(axis=1).tolist(), overlaps > 1e-6 * thickness.sum()
        if not used.any(axis=1).all():
            raise InputError(
                f"source.layers: {name} reaches from {slices.first_top:.5g} to "
                f"{slices.first_top + thickness.sum():.5g} m deep, so a layer would hold no water; give depths between"
            )
        if (alike := (used[1:] == used[:-1]).all(axis=1)).any():
            raise InputError(
                f"source.layers: the layers above and below {edges[alike.argmax() + 1]:g} m lie in one level of "
                f"{name}, so they would be the same; leave that depth out"
            )
    if len(found) > MOST_LAYERS:
        raise InputError(
            f"source.layers: that makes {len(found)} layers of {name}, and saltflow takes {MOST_LAYERS}; give the "
            "depths between which to average, as [0, 500, 4000]"
        )
    return slices, found


class LayerReader:
    """Reads levels as layers. `thickness` is that of each layer: `in_metres`, or else only in proportion."""

    def __init__(self, component: Component, pieces: Pieces, open_files: OpenFiles, mesh: Mesh) -> None:
        tile, options = pieces[0][0], open_files.options
        wanted = options.layers
        assert wanted
        name, self._open_files = f"{tile.data.name} in {tile.path}", open_files
        if levels.count(tile) == 1:
            raise InputError(
                f"source.layers is set, but {name} has one level; name variables that have several in source.u and "
                "source.v, or leave it out"
            )
        floor, stated = mesh.sea_floor(), stated_basin(tile)
        self._over_the_floor = None
        if floor is not None and not component.layers:
            self._over_the_floor = levels.terrain_following(tile, mesh, np.where(floor > 0, floor, floor.max()))
        values, thickness = self._levels(component, pieces)
        held = np.isfinite(values) & (np.nan_to_num(thickness) > 0)
        if component.wet is not None:
            held &= component.wet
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
        slices = Slices(levels.top(tile) == 0, first_top=0.0 if tops is None else float(tops.min()))
        self._slices, self.thickness = sliced(wanted, profile, slices, name)

    def _levels(self, component: Component, pieces: Pieces) -> tuple[Array, Array]:
        values, thickness = component.read_levels(pieces, self._open_files)
        if self._over_the_floor is not None:
            local = self._over_the_floor
            local = np.add(*on_faces(local, component.role)) / 2 if component.staggering.kind == "faces" else local
            thickness = local if local.shape == values.shape else thickness
        return values, thickness

    def read(self, component: Component, pieces: Pieces) -> Array:
        """`[layer, y, x]`, top first. The flow that one of saltflow's own runs imposed is part of it."""
        values, thickness = self._levels(component, pieces)
        return self._slices.of(values + self._imposed, thickness, component.wet)[: len(self.thickness)]
