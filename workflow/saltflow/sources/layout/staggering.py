"""Where a flow's values lie on the cells, and how to line them up with those cells.

Values that share their points lie on the corners or at the centres. Nothing crosses a wall, so the flow across the
outermost lines of water shows how far away the wall is: on the line itself, half a cell beyond it, or a whole cell.
What the file declares decides where the flow does not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from saltflow.conventions import axes, names, units
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.layout import walls
from saltflow.sources.layout.mesh import in_degrees, own_maps, own_pairs
from saltflow.sources.layout.walls import largest, line_activity
from saltflow.sources.options import SourceOptions
from saltflow.sources.storage import tiles
from saltflow.sources.storage.tiles import Tile

Padding = tuple[tuple[int, int], tuple[int, int]]  # lines that the file lacks: (south, north), (west, east)
_NONE = (0, 0)
_CLEARLY = 0.3  # how much better one place for the wall must fit than the other
_AT_CENTRES = (
    r"temp|thetao|salt|so|zos|ssh|zeta|adt|sla|t?mask|mask_rho|wet|hfacc|sea_binary_mask|sea_surface_height\w*"
    r"|sea_water_\w*(temperature|salinity)"
)


@dataclass(frozen=True)
class Staggering:
    """`faces` is a C-grid. On the cells' corners, velocities are `corners` and psi is `streamfunction`.

    `centres` is either of them at the cells' centres.
    """

    kind: str
    padding: Padding = (_NONE, _NONE)
    note: str = ""

    def padding_of(self, role: str) -> Padding:
        if self.kind != "faces":
            return self.padding
        return (_NONE, self.padding[1]) if role == "u" else (self.padding[0], _NONE)

    def lined_up(self, role: str, values: Array) -> Array:
        """With NaN for the walls that the file lacks, so that n cells have n + 1 faces or corners."""
        return np.pad(values, [*[_NONE] * (values.ndim - 2), *self.padding_of(role)], constant_values=np.nan)


def on_faces(centred: Array, role: str) -> tuple[Array, Array]:
    """The values of the cells on either side of each face."""
    axis = 2 if role == "u" else 1
    padded = np.pad(centred, [(0, 0), *[(int(axis == each),) * 2 for each in (1, 2)]], mode="edge")
    return np.delete(padded, 0, axis), np.delete(padded, -1, axis)


def _from_coordinates(u: Sequence[Tile], v: Sequence[Tile]) -> Array | None:
    """Where the first v and the first u lie from the first cell's centre, along y and x, in cells."""
    if all(each is not None and not axes.is_index(each) for each in (u[0].x, u[0].y, v[0].x, v[0].y)):
        (yu, xu), (yv, xv) = ([tiles.joined_positions(some, axis) for axis in "yx"] for some in (u, v))
        east = tiles.longitude_difference(xu[0], xv[0]) if units.in_degrees(u[0].x) else xu[0] - xv[0]  # type: ignore[arg-type]
        return np.array([(yv[0] - yu[0]) / (yu[1] - yu[0]), east / (xv[1] - xv[0])])
    at_u, at_v = (own_maps(some[0]) for some in (u, v))
    if at_u is None or at_v is None or len(u) > 1:
        return None
    row, column = (min(one, other) // 2 - 1 for one, other in zip(at_u.shape[1:], at_v.shape[1:], strict=True))
    if in_degrees(own_pairs(u[0])[0][0]):
        at_u[0], at_v[0] = (tiles.longitude_difference(each[0], at_u[0, row, column]) for each in (at_u, at_v))
    steps = np.stack([at_u[:, row + 1, column], at_u[:, row, column + 1]], axis=1) - at_u[:, row, column, None]
    along_y, along_x = np.linalg.lstsq(steps, at_u[:, row, column] - at_v[:, row, column])[0]
    return np.array([-along_y, along_x])


def _from_attributes(u: Tile, v: Tile, shapes: Sequence[tuple[int, ...]]) -> Array | None:
    offsets = []
    for axis, (faces, centres) in enumerate([(v, u), (u, v)]):
        surplus = shapes[1 - axis][axis] - shapes[axis][axis]
        along = axis - 2
        declared = axes.declared_offset(
            faces.dataset, faces.data.dims[along], centres.dataset, centres.data.dims[along]
        )
        offsets.append(-surplus / 2 if surplus else declared)
    return None if None in offsets else np.array(offsets)


def _misfit(across: Array, along: Array) -> float:
    """How far du/dx and dv/dy are from cancelling: by their correlation, since the cells' shape is not yet known."""
    known = ~np.isnan(across + along)
    across, along = across[known], along[known]
    scale = float(across @ across) * float(along @ along)
    return 1 - float(across @ along) ** 2 / scale if scale else 1.0


def _from_flow(u: Array, v: Array) -> Array | None:
    """The offset at which the flow is far nearer to free of divergence than at the other, if there is one."""
    du, dv = np.diff(np.nan_to_num(u), axis=2), np.diff(np.nan_to_num(v), axis=1)
    misfits = {
        offset: _misfit(du[:, inner], dv[:, :, inner]) for offset, inner in ((0.5, slice(1, None)), (-0.5, slice(-1)))
    }
    best = min(misfits, key=misfits.__getitem__)
    # Land on one side only also favours an offset, so it must beat having none, away from the land.
    land = (u == 0) & (v == 0)
    du, dv = np.diff(np.where(land, np.nan, u), axis=2), np.diff(np.where(land, np.nan, v), axis=1)
    unstaggered = _misfit(du[:, 1:] + du[:, :-1], dv[:, :, 1:] + dv[:, :, :-1])
    return np.array([best, best]) if misfits[best] + 1e-12 < min(0.2 * misfits[-best], unstaggered) else None


def of_velocity(u: Sequence[Tile], v: Sequence[Tile], u_samples: Array, v_samples: Array) -> Staggering:
    shapes, note = (u_samples.shape[1:], v_samples.shape[1:]), ""
    refusal = InputError(
        f"{u[0].data.name} in {u[0].path} and {v[0].data.name} in {v[0].path} are on different grids, and not as on a "
        "C-grid; give both on the faces of the same cells, or both on the same points"
    )
    offsets = _from_coordinates(u, v)
    if offsets is None or np.abs(offsets).max() < 0.1:
        coincide = offsets is not None and u[0].x is not None
        offsets = _from_attributes(u[0], v[0], shapes)
        if offsets is None and shapes[0] == shapes[1] and (offsets := _from_flow(u_samples, v_samples)) is not None:
            sides = "east and north" if offsets[0] > 0 else "west and south"
            note = f"The files do not say where u and v lie; their divergence shows them to be on the {sides} faces."
        if offsets is None:
            renamed = u[0].path == v[0].path and u[0].data.dims[-2:] != v[0].data.dims[-2:]
            if shapes[0] != shapes[1] or renamed or not (coincide or u[0].path == v[0].path):
                raise refusal
            return Staggering("corners")
    padding = []
    for axis, offset in enumerate(offsets):
        before = int(offset > 0)
        after = shapes[axis][axis] + 1 - before - shapes[1 - axis][axis]
        if abs(abs(offset) - 0.5) > 0.2 or after not in (0, 1):
            raise refusal
        padding.append((before, after))
    return Staggering("faces", (padding[0], padding[1]), note)


def _lacking_wall(tile: Tile, corners: Array, axis: str, lines: Array) -> tuple[int, int]:
    """A model that stores as many corners as cells leaves out one wall. `lines` is `[line, sample, along it]`."""
    for name in tile.dataset.dims:
        if name in tile.dataset.variables and axes.axis_of(tile.dataset, name) == axis:
            centres = tile.dataset[name].values
            own = getattr(tile, axis)
            if own is not None and len(centres) == len(own):
                offset = float(centres.min() - own[0]) / float(own[1] - own[0])
                if abs(abs(offset) - 0.5) < 0.1:
                    return (1, 0) if offset < 0 else (0, 1)
    if len(corners) > 3 and not np.isnan(lines).any():
        for ends, (edge, inner, far) in (((1, 0), lines[[0, 1, -1]]), ((0, 1), lines[[-1, -2, 0]])):
            beyond = np.ptp(2 * edge - inner, axis=-1).max()
            if walls.is_level(far, lines) and not walls.is_level(edge, lines) and beyond < np.ptp(edge, -1).max() / 2:
                return ends
    return _NONE


def of_streamfunction(psi: Sequence[Tile], samples: Array) -> Staggering:
    south_north, west_east = (
        _lacking_wall(psi[0], tiles.joined_positions(psi, axis), axis, np.moveaxis(samples, along, 0))
        for axis, along in (("y", 1), ("x", 2))
    )
    return Staggering("streamfunction", (south_north, west_east))


@dataclass(frozen=True)
class _Side:
    """Sizes of the flow across the first two lines of water, and of its extrapolations outwards."""

    beyond: str  # what the file holds beyond the water: nothing, missing, zeros, or a level line of psi
    first: float
    second: float
    half_a_cell_out: float
    a_cell_out: float
    fastest: float  # across the first line


def _held_on(line: Array) -> str:
    if np.isnan(line).all():
        return "missing"
    return "level" if largest(line) else "zeros"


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
            beyond = _held_on(values[rim - 1]) if rim else "nothing"
            sizes = one, two, (15 * one - 10 * two + 3 * three) / 8, 3 * (one - two) + three
            first, second, half, whole = (float(np.linalg.norm(each)) for each in sizes)
            sides.append(_Side(beyond, first, second, half, whole, float(largest(one))))
    return sides


def declared_points(tile: Tile) -> str | None:
    plane, dataset = set(tile.data.dims[-2:]), tile.dataset
    own = set(str(tile.data.encoding.get("coordinates", "")).split())
    for name, variable in dataset.variables.items():
        if plane <= set(variable.dims) and names.goes_by(_AT_CENTRES, name, variable) and name != tile.data.name:
            theirs = set(str(variable.encoding.get("coordinates", "")).split())
            if not any(dataset.variables[each].ndim > 1 for each in own - theirs if theirs and each in dataset):
                return "centres"
    if any(str(name).endswith("_rho") for name in plane):
        return "centres"
    if any(axes.axis_of(dataset, name) == "x" for name in set(dataset.dims) - plane):
        return "corners"  # the other points are the tracers', as on a B-grid
    bounded = tile.x is not None and "bounds" in tile.x.attrs
    return "centres" if bounded or "area: mean" in str(tile.data.attrs.get("cell_methods", "")) else None


def _shown(sides: Sequence[_Side], *, margin: float) -> str | None:
    """Where the flow shows the values to lie. Corners must fit better than centres by the `margin`."""
    if all(side.half_a_cell_out < _CLEARLY * min(side.a_cell_out, 2 * side.first) for side in sides):
        return "centres"
    whole, half = sum(side.a_cell_out for side in sides), sum(side.half_a_cell_out for side in sides)
    return "corners" if whole < margin * half else None


def of_shared_points(
    on_corners: Staggering, samples: Sequence[Array], tile: Tile, options: SourceOptions, *, height: bool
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
