"""Where a flow's values lie on the cells, and how to line them up with those cells.

Values that share their points lie on the corners or at the centres. Nothing crosses a wall, so the flow across the
outermost lines of water shows how far away the wall is: on the line itself, half a cell beyond it, or a whole cell.
What the file declares decides where the flow does not.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from saltflow.conventions import axes, names, units
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.layout.geometry import in_degrees, own_pairs
from saltflow.sources.layout.walls import is_level, largest, line_activity
from saltflow.sources.storage import blank_maps
from saltflow.sources.storage.tiles import Tile, joined_positions, longitude_difference

Padding = Sequence[Sequence[int]]  # lines that the file lacks: (south, north), (west, east)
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
    axis = centred.ndim - (1 if role == "u" else 2)
    padded = np.pad(centred, [(int(axis == each),) * 2 for each in range(centred.ndim)], "edge")
    return np.delete(padded, 0, axis), np.delete(padded, -1, axis)


def face_mean(centred: Array, role: str) -> Array:
    return np.asarray(np.add(*on_faces(centred, role)) / 2)


def _from_coordinates(u: Sequence[Tile], v: Sequence[Tile]) -> Array | None:
    """Where the first v and the first u lie from the first cell's centre, along y and x, in cells."""
    if all(each is not None and not axes.is_index(each) for each in (u[0].x, u[0].y, v[0].x, v[0].y)):
        (yu, xu), (yv, xv) = ([joined_positions(some, axis) for axis in "yx"] for some in (u, v))
        east = longitude_difference(xu[0], xv[0]) if units.in_degrees(u[0].x) else xu[0] - xv[0]  # type: ignore[arg-type]
        return np.array([(yv[0] - yu[0]) / (yu[1] - yu[0]), east / (xv[1] - xv[0])])
    pairs = [found[0] for some in (u, v) if (found := own_pairs(some[0]))]
    if len(pairs) < 2 or len(u) > 1:
        return None
    at_u, at_v = (
        np.stack(blank_maps.mended(x.values.astype(float), y.values.astype(float), degrees=in_degrees(x)))
        for x, y in pairs
    )
    row, column = (min(one, other) // 2 - 1 for one, other in zip(at_u.shape[1:], at_v.shape[1:], strict=True))
    if in_degrees(pairs[0][0]):
        at_u[0], at_v[0] = (longitude_difference(each[0], at_u[0, row, column]) for each in (at_u, at_v))
    steps = np.stack([at_u[:, row + 1, column], at_u[:, row, column + 1]], axis=1) - at_u[:, row, column, None]
    along_y, along_x = np.linalg.lstsq(steps, at_u[:, row, column] - at_v[:, row, column])[0]
    return np.array([-along_y, along_x])


def _from_attributes(u: Tile, v: Tile, shapes: Sequence[tuple[int, ...]]) -> Array | None:
    offsets = []
    for axis, (faces, centres) in enumerate([(v, u), (u, v)]):
        surplus = shapes[1 - axis][axis] - shapes[axis][axis]
        declared = axes.declared_offset(faces.dataset, faces.plane[axis], centres.dataset, centres.plane[axis])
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
    misfits = {0.5: _misfit(du[:, 1:], dv[:, :, 1:]), -0.5: _misfit(du[:, :-1], dv[:, :, :-1])}
    best = min(misfits, key=misfits.__getitem__)
    # Land on one side only also favours an offset, so it must beat having none, away from the land.
    land = (u == 0) & (v == 0)
    du, dv = np.diff(np.where(land, np.nan, u), axis=2), np.diff(np.where(land, np.nan, v), axis=1)
    unstaggered = _misfit(du[:, 1:] + du[:, :-1], dv[:, :, 1:] + dv[:, :, :-1])
    return np.array([best, best]) if misfits[best] + 1e-12 < min(0.2 * misfits[-best], unstaggered) else None


def of_velocity(u: Sequence[Tile], v: Sequence[Tile], u_samples: Array, v_samples: Array) -> Staggering:
    shapes, note = (u_samples.shape[1:], v_samples.shape[1:]), ""
    refusal = InputError(
        f"{u[0]} and {v[0]} are on different grids, and not as on a C-grid; give both on the faces of the same cells, "
        "or both on the same points"
    )
    offsets = _from_coordinates(u, v)
    if offsets is None or np.abs(offsets).max() < 0.1:
        coincide = offsets is not None and u[0].x is not None
        offsets = _from_attributes(u[0], v[0], shapes)
        if offsets is None and shapes[0] == shapes[1] and (offsets := _from_flow(u_samples, v_samples)) is not None:
            sides = "east and north" if offsets[0] > 0 else "west and south"
            note = f"The files do not say where u and v lie; their divergence shows them to be on the {sides} faces."
        if offsets is None:
            renamed = u[0].path == v[0].path and u[0].plane != v[0].plane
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
    return Staggering("faces", padding, note)


def _lacking_wall(tile: Tile, axis: str, lines: Array) -> tuple[int, int]:
    """A model that stores as many corners as cells leaves out one wall. `lines` is `[line, sample, along it]`."""
    own, dataset = getattr(tile, axis), tile.dataset
    for name in dataset.dims if own is not None else ():
        if name in dataset.variables and axes.axis_of(dataset, name) == axis and dataset.sizes[name] == len(own):
            offset = float(dataset[name].values.min() - own[0]) / float(own[1] - own[0])
            if abs(abs(offset) - 0.5) < 0.1:
                return (1, 0) if offset < 0 else (0, 1)
    if len(lines) > 3 and not np.isnan(lines).any():
        for ends, (edge, inner, far) in (((1, 0), lines[[0, 1, -1]]), ((0, 1), lines[[-1, -2, 0]])):
            beyond = np.ptp(2 * edge - inner, axis=-1).max()
            if is_level(far, lines) and not is_level(edge, lines) and beyond < np.ptp(edge, -1).max() / 2:
                return ends
    return _NONE


def of_streamfunction(tile: Tile, samples: Array) -> Staggering:
    rows, columns = np.moveaxis(samples, 1, 0), np.moveaxis(samples, 2, 0)
    return Staggering("streamfunction", (_lacking_wall(tile, "y", rows), _lacking_wall(tile, "x", columns)))


def _sides(samples: Sequence[Array]) -> Iterator[tuple[str, Array]]:
    """For the south, north, west and east, unless there are too few lines to tell: what the file holds beyond the
    water; and the flow across its first and second line, and extrapolated to half a cell and to a whole cell out.
    """
    without_zeros = np.where(samples[0] == 0, np.nan, samples[0])  # zeros of psi may be land
    for axis in (1, 2):
        across = np.diff(without_zeros, axis=3 - axis) if len(samples) == 1 else samples[2 - axis]
        across, held = np.moveaxis(across, axis, 0), np.moveaxis(samples[0], axis, 0)
        for step in (1, -1):
            moving = line_activity(samples, axis)[::step]
            if (rim := int(np.argmax(moving > 1e-12 * moving.max()))) + 4 <= len(across):
                outside, (one, two, three) = held[::step][rim - 1], np.nan_to_num(across[::step][rim : rim + 3])
                beyond = "missing" if np.isnan(outside).all() else "level" if largest(outside) else "zeros"
                lines = [one, two, (15 * one - 10 * two + 3 * three) / 8, 3 * (one - two) + three]
                yield beyond if rim else "nothing", np.array(lines)


def _declared_points(tile: Tile) -> str | None:
    plane, dataset = set(tile.plane), tile.dataset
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


def of_shared_points(
    on_corners: Staggering, samples: Sequence[Array], tile: Tile, given: str | None, *, height: bool, coastal: bool
) -> Staggering:
    """`on_corners` is the answer if they are on corners. `samples` holds psi or a `height`, or else u and v."""
    answers, psi = {"centres": Staggering("centres"), "corners": on_corners}, len(samples) == 1 and not height
    if given:
        return answers[given]
    missing, declared = np.asarray(np.isnan(samples[0]).all(axis=0)), _declared_points(tile)
    ragged = (missing & ~missing.all(axis=0) & ~missing.all(axis=1, keepdims=True)).any()
    if coastal and (height or (ragged and len(samples) == 2 and declared != "corners")):
        return answers["centres"]  # a ragged coast hides where the walls are, and gridded products are centred
    if len(sides := list(_sides(samples))) < 4 or (psi and np.any(on_corners.padding)):
        return on_corners
    sizes = np.array([np.linalg.norm(lines, axis=(1, 2)) for _, lines in sides])
    first, second, half_out, whole_out = sizes[sizes[:, 1] > 0.05 * sizes[:, 1].max()].T
    beyond = {held for held, _ in sides}
    walled = len(samples) == 1 and ("level" in beyond or (psi and "zeros" in beyond)) and declared != "centres"
    if walled or not len(first) or (first <= 0.05 * second).any():
        return on_corners
    if (half_out < _CLEARLY * np.minimum(whole_out, 2 * first)).all():
        return answers["centres"]
    shows_corners = whole_out.sum() < (_CLEARLY if height else 0.8) * half_out.sum()
    if len(samples) == 2 and (shows_corners or (declared == "corners" and len(beyond) > 1)):
        south, north, west, east = (int(held == "nothing") for held, _ in sides)  # a B-grid lacks a wall on each axis
        return Staggering("corners", ((south, north), (west, east)))
    if shows_corners or (declared == "corners" and not height):
        return on_corners
    if declared == "centres":
        return answers["centres"]
    is_shut = max(largest(lines[0]) for _, lines in sides) <= tile.options.wall_tolerance * max(map(largest, samples))
    if beyond == {"nothing"} and not height and (psi or is_shut):
        return on_corners
    place = "corners" if psi or ("zeros" in beyond and not height) else "centres"
    note = f"Assumed that the values lie at the cells' {place}, as the files do not show it; source.points says."
    return replace(answers[place], note=note)
