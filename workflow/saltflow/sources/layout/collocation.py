"""Whether values that share their points lie on the cells' corners or at their centres.

Nothing crosses a wall, so the flow across the outermost lines of water shows how far away the wall is: on the line
itself, half a cell beyond it, or a whole cell. What the file declares decides where the flow does not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from saltflow.model.grid import Array
from saltflow.sources.conventions import dimensions, variables
from saltflow.sources.layout.staggering import Staggering
from saltflow.sources.layout.walls import largest, line_activity
from saltflow.sources.options import Options
from saltflow.sources.storage.tiles import Tile

_CLEARLY = 0.3  # how much better one place for the wall must fit than the other
_AT_CENTRES = (
    r"temp|thetao|salt|so|zos|ssh|zeta|adt|sla|t?mask|mask_rho|wet|hfacc|sea_binary_mask|sea_surface_height\w*"
    r"|sea_water_\w*(temperature|salinity)"
)


@dataclass(frozen=True)
class _Side:
    """Sizes of the flow across the first two lines of water, and of its extrapolations outwards."""

    beyond: str  # what the file holds beyond the water: nothing, missing, zeros, or a level line of psi
    first: float
    second: float
    half_a_cell_out: float
    a_cell_out: float
    fastest: float  # across the first line


def _sides(samples: Sequence[Array]) -> list[_Side] | None:
    """South, north, west and east; None if there are too few lines to tell."""
    sides, without_zeros = [], np.where(samples[0] == 0, np.nan, samples[0])  # zeros of psi may be land
    for axis in (1, 2):
        across = np.diff(without_zeros, axis=3 - axis) if len(samples) == 1 else samples[2 - axis]
        across, held = np.moveaxis(across, axis, 0), np.moveaxis(samples[0], axis, 0)
        for inwards in (slice(None), slice(None, None, -1)):
            lines, values, moving = across[inwards], held[inwards], line_activity(samples, axis)[inwards]
            rim = int(np.argmax(moving > 1e-12 * moving.max()))
            if len(lines) < rim + 4:
                return None
            one, two, three = np.nan_to_num(lines[rim : rim + 3])
            outer = values[rim - 1]
            beyond = (
                "nothing" if not rim else "missing" if np.isnan(outer).all() else "level" if largest(outer) else "zeros"
            )
            sizes = one, two, (15 * one - 10 * two + 3 * three) / 8, 3 * (one - two) + three
            first, second, half, whole = (float(np.linalg.norm(each)) for each in sizes)
            sides.append(_Side(beyond, first, second, half, whole, float(largest(one))))
    return sides


def declared_points(tile: Tile) -> str | None:
    plane, dataset = set(tile.data.dims[-2:]), tile.dataset
    own = set(str(tile.data.encoding.get("coordinates", "")).split())
    for name, variable in dataset.variables.items():
        if plane <= set(variable.dims) and variables.goes_by(_AT_CENTRES, name, variable) and name != tile.data.name:
            theirs = set(str(variable.encoding.get("coordinates", "")).split())
            if not any(dataset.variables[each].ndim > 1 for each in own - theirs if theirs and each in dataset):
                return "centres"
    if any(str(name).endswith("_rho") for name in plane):
        return "centres"
    if any(dimensions.axis_of(dataset, name) == "x" for name in set(dataset.dims) - plane):
        return "corners"  # the other points are the tracers', as on a B-grid
    bounded = tile.x is not None and "bounds" in tile.x.attrs
    return "centres" if bounded or "area: mean" in str(tile.data.attrs.get("cell_methods", "")) else None


def _shown(sides: Sequence[_Side], *, margin: float) -> str | None:
    """Where the flow shows the values to lie. Corners must fit better than centres by the `margin`."""
    if all(side.half_a_cell_out < _CLEARLY * min(side.a_cell_out, 2 * side.first) for side in sides):
        return "centres"
    whole, half = sum(side.a_cell_out for side in sides), sum(side.half_a_cell_out for side in sides)
    return "corners" if whole < margin * half else None


def placed(
    on_corners: Staggering, samples: Sequence[Array], tile: Tile, options: Options, *, height: bool
) -> Staggering:
    """`on_corners` is the answer if they are on corners. `samples` holds psi or a `height`, or else u and v."""
    answers, psi = {"centres": Staggering("centres"), "corners": on_corners}, len(samples) == 1 and not height
    if options.points:
        return answers[options.points]
    if (every := _sides(samples)) is None or (psi and np.any(on_corners.padding)):
        return on_corners
    sides = [side for side in every if side.second > 0.05 * max(each.second for each in every)]
    beyond, declared = {side.beyond for side in every}, declared_points(tile)
    walled = len(samples) == 1 and ("level" in beyond or (psi and "zeros" in beyond)) and declared != "centres"
    if walled or not sides or any(side.first <= 0.05 * side.second for side in sides):
        return on_corners
    shown = _shown(sides, margin=_CLEARLY if height else 0.8)
    lacks_walls = shown == "corners" or (not shown and declared == "corners" and len(beyond) > 1)
    if lacks_walls and len(samples) == 2:  # a B-grid stores no wall on one side of each axis
        south, north, west, east = (int(side.beyond == "nothing") for side in every)
        return Staggering("corners", ((south, north), (west, east)))
    if place := shown or (None if height and declared == "corners" else declared):
        return answers[place]
    if beyond == {"nothing"} and not height:
        top_speed = max(float(largest(each)) for each in samples)
        if psi or max(side.fastest for side in every) <= options.wall_tolerance * top_speed:
            return on_corners
    place = "corners" if psi or ("zeros" in beyond and not height) else "centres"
    note = f"Assumed that the values lie at the cells' {place}, as the files do not show it; source.points says."
    return replace(answers[place], note=note)
