"""The layers that a campaign gives a source: which of the files' levels make up each, and how they are coupled."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.model.layers import MOST_LAYERS, Layers
from saltflow.sources.layout import levels
from saltflow.sources.options import Options

_PLACEHOLDER_RADIUS = 0.05  # in basin widths


@dataclass(frozen=True)
class Stack:
    layers: Layers | None = None  # in the model's units
    fitted: bool = False  # whether the coupling is a placeholder, which the fit replaces
    thickness_m: list[float] | None = None
    coriolis: float | None = None
    notes: list[str] = field(default_factory=list)


def with_radius(layers: Layers, radius: float) -> Layers:
    """With every coupling scaled alike, so that the largest finite deformation radius is this."""
    largest = layers.radii[np.isfinite(layers.radii)][0]
    return replace(layers, coupling=[each * (largest / radius) ** 2 for each in layers.coupling])


def _coupled(thickness: Sequence[float], options: Options, width: float) -> Stack:
    """One layer lies over a deep one at rest, and several between rigid lids."""
    count, radius = len(thickness), options.radius
    layers = Layers(np.divide(thickness, sum(thickness)).tolist(), [0, *[1] * max(1, count - 1), *[0] * (count > 1)])
    if radius == "infinite":
        return Stack(replace(layers, coupling=[0] * (count + 1)))
    if radius is None or isinstance(radius, str):
        return Stack(with_radius(layers, _PLACEHOLDER_RADIUS), fitted=True)
    if count > 2:
        raise InputError(f"source.radius does not fix the coupling of {count} layers; give source.reduced_gravity")
    return Stack(with_radius(layers, radius / width))


def one_level(options: Options, width: float, coriolis: float | None, *, sea_level: bool) -> Stack:
    """A sea level moves its interface, so it gets the reduced-gravity model. Any other flow gets a rigid lid."""
    if options.radius == "infinite" or not (options.radius or sea_level):
        return Stack(coriolis=coriolis if sea_level else None)
    stack = _coupled([1.0], options, width)
    radius = "will be fitted; source.radius sets it" if stack.fitted else "is source.radius"
    note = f"A campaign takes it as one layer over a deep one at rest, whose deformation radius {radius}."
    return replace(stack, coriolis=coriolis, notes=[note])


def stacked(
    thickness: Sequence[float], options: Options, width: float, coriolis: float | None, *, in_metres: bool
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
    fit = "; a campaign fits the coupling, unless source.radius or source.reduced_gravity gives it" * stack.fitted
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
