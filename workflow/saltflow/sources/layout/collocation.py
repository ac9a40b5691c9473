"""Whether values that share their points lie on the cells' corners or at their centres.

Nothing crosses a wall, so the flow across the outermost lines of water shows how far away the wall is: on the line
itself, half a cell beyond it, or a whole cell. What the file declares decides where the flow does not.
"""

from collections.abc import Sequence
from dataclasses import dataclass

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

    beyond: str  # what the file holds beyond the water: nothing, missing or still
    first: float
    second: float
    half_a_cell_out: float
    a_cell_out: float
    fastest: float  # across the first line


def _sides(samples: Sequence[Array]) -> list[_Side] | None:
    """South, north, west and east; None if there are too few lines to tell."""
    sides = []
    for axis in (1, 2):
        across = np.diff(samples[0], axis=3 - axis) if len(samples) == 1 else samples[2 - axis]
        across, activity = np.moveaxis(across, axis, 0), line_activity(samples, axis)
        for lines, moving in ((across, activity), (across[::-1], activity[::-1])):
            rim = int(np.argmax(moving > 1e-12 * moving.max()))
            if len(lines) < rim + 4:
                return None
            one, two, three = np.nan_to_num(lines[rim : rim + 3])
            beyond = "nothing" if not rim else "missing" if np.isnan(lines[rim - 1]).all() else "still"
            sizes = one, two, (15 * one - 10 * two + 3 * three) / 8, 3 * (one - two) + three
            first, second, half, whole = (float(np.linalg.norm(each)) for each in sizes)
            sides.append(_Side(beyond, first, second, half, whole, float(largest(one))))
    return sides


def _declared(tile: Tile) -> str | None:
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


def placed(
    on_corners: Staggering, samples: Sequence[Array], tile: Tile, options: Options, *, height: bool
) -> Staggering:
    """`on_corners` is the answer if they are on corners. `samples` holds psi or a `height`, or else u and v."""
    centres, scalar = Staggering("centres"), len(samples) == 1
    if options.points:
        return centres if options.points == "centres" else on_corners
    if (every := _sides(samples)) is None or (np.any(on_corners.padding) and not height):
        return on_corners
    sides = [side for side in every if side.second > 0.05 * max(each.second for each in every)]
    if not sides or any(side.first <= 0.05 * side.second for side in sides):
        return on_corners
    beyond, declared = {side.beyond for side in every}, _declared(tile)
    if scalar and "still" in beyond and declared != "centres":
        return on_corners
    if all(side.half_a_cell_out < _CLEARLY * min(side.a_cell_out, 2 * side.first) for side in sides):
        return centres
    half, whole = (sum(getattr(side, name) for side in sides) for name in ("half_a_cell_out", "a_cell_out"))
    if whole < _CLEARLY * half and not scalar:
        south, north, west, east = (int(side.beyond == "nothing") for side in every)
        return Staggering("corners", ((south, north), (west, east)))
    if whole < 0.8 * half and "nothing" not in beyond:
        return on_corners
    if height and declared != "centres":
        declared = None if beyond == {"missing"} else "centres"
    if declared:
        return centres if declared == "centres" else on_corners
    if "still" in beyond:
        return on_corners
    if beyond == {"nothing"}:
        top_speed = max(float(largest(each)) for each in samples)
        tight = max(side.fastest for side in every) <= options.wall_tolerance * top_speed
        if scalar or tight:
            return on_corners
    place = "corners" if scalar and not height else "centres"
    note = f"Assumed that the values lie at the cells' {place}, as the files do not show it; source.points says."
    chosen = centres if place == "centres" else on_corners
    return Staggering(chosen.kind, chosen.padding, note)
