"""What was found in a source's files and what was assumed, in sentences."""

import numpy as np

from saltflow.sources import series
from saltflow.sources.conventions import units
from saltflow.sources.flow import Flow
from saltflow.sources.layout import levels
from saltflow.sources.storage import tiles

_EARTH_ROTATION = 7.292e-5
_PLACES = {
    "faces": "on the faces of a C-grid, summed to the streamfunction on the corners",
    "corners": "both on the corners of the cells, turned into the nearest streamfunction, which smooths a little",
}


def length(metres: float) -> str:
    return f"{metres / 1e3:.5g} km" if metres >= 1e3 else f"{metres:.5g} m"


def duration(seconds: float) -> str:
    size, name = next((unit for unit in ((86400, "day"), (3600, "hour")) if seconds >= unit[0]), (1, "second"))
    return f"{seconds / size:.5g} {name}{'' if seconds == size else 's'}"


def _variables(flow: Flow) -> list[str]:
    pieces = flow.pieces(flow.sampled[0])
    role, (tile, _) = next((role, some[0]) for role, some in pieces.items())
    names = " and ".join(str(some[0][0].data.name) for some in pieces.values())
    sign = "+" if flow.options.flip_sign else "-"
    place = _PLACES.get(flow.staggering.kind, f"taken as a streamfunction with u = {sign}d(psi)/dy")
    tiled = f", in {len(pieces[role])} tiles" * (len(pieces[role]) > 1)
    notes = [f"The flow is {names} ({units.stated(tile.data) or 'no units'}{tiled}), {place}."]
    choice, level = flow.shelf.flow(tile.path)[role][0], flow.components[role].level
    if level is None:
        notes.append(f"It is the mean over {levels.count(tile)} levels of {tile.level}.")
    elif levels.count(tile) > 1:
        surface = ", the surface" * (level == levels.top(tile))
        notes.append(f"It is level {level} of {tile.level}, which has {levels.count(tile)}{surface}.")
    elif choice.sort == "barotropic" or (flow.components[role].per_depth and tile.level is None):
        notes.append("It is a mean over the depth.")
    if choice.averaged:
        notes.append("The frames are means over time, which smooth the eddies.")
    time = tiles.time_of(tile.dataset, str(tile.data.name), flow.options, tile.path)
    bare = {"x and y": not flow.geometry.has_units, str(time.name): not units.stated(time)}
    if units.stated(tile.data) and not flow.options.ignore_units:
        notes += [f"Assumed SI units for {name}, as the files state none." for name in bare if bare[name]]
    return notes


def _basin(flow: Flow) -> list[str]:
    shape, (rows, columns) = flow.geometry, flow.basin.shape
    size = length if shape.has_units else "{:.5g}".format
    notes = [f"The basin has {columns} by {rows} wet cells, and is {size(shape.width)} by {size(shape.height)}."]
    if flow.basin.shape != flow.cells_in_file:
        notes.append(
            f"Land or ghost cells around it are left out of {flow.cells_in_file[1]} by {flow.cells_in_file[0]}."
        )
    names = "south", "north", "west", "east"
    if sides := [side for side, absent in zip(names, flow.lacking_walls, strict=True) if absent]:
        notes.append(
            f"The files stop short of the {' and '.join(sides)} wall{'s' * (len(sides) > 1)}, taken as closed."
        )
    if flow.found_mesh:
        notes.append(f"The mesh is from {flow.found_mesh[0].name}, found beside the files.")
    if flow.aspect != 1:
        stretch = abs(series.square_rows(flow) / (rows * flow.aspect) - 1)
        notes.append(
            f"The cells are {flow.aspect:.4g} times as high as wide; a campaign interpolates to "
            f"{series.square_rows(flow)} rows of square ones, which changes the height by {stretch:.1%}."
        )
    if (depths := flow.open_mesh().depths()) is not None and np.ptp(depths) > 0.01 * depths.mean():
        notes.append(f"The depth varies from {depths.min():.4g} to {depths.max():.4g} m; saltflow's bottom is flat.")
    return [*notes, shape.note, flow.staggering.note]


def _times(flow: Flow) -> str:
    seconds, epoch = flow.frames.seconds, flow.frames.epoch
    span = duration if flow.has_units or epoch else "{:.5g}".format
    start = f" from {epoch.shifted(seconds[0]).date} ({epoch.calendar} calendar)" if epoch else ""
    if len(seconds) == 1:
        return f"There is one frame{start}."
    gaps = np.diff(seconds)
    apart = span(gaps.mean()) if np.ptp(gaps) < 1e-3 * gaps.mean() else f"{span(gaps.min())} to {span(gaps.max())}"
    return f"There are {len(seconds)} frames, {apart} apart, over {span(np.ptp(seconds))}{start}."


def divergence(dropped: float, frames: str) -> str:
    share = f"up to {100 * dropped:.2g}%" if dropped > 1e-6 else "under a millionth"
    return f"The dropped divergence is {share} of the rms velocity, in {frames}."


def findings(flow: Flow) -> list[str]:
    with flow.shelf:
        found = [*_variables(flow), *(note for each in flow.components.values() for note in each.notes), *_basin(flow)]
    return list(dict.fromkeys(filter(None, [*found, _times(flow), *flow.frames.notes])))


def notes(flow: Flow) -> list[str]:
    """The findings, and the divergence of the few frames that have been read."""
    dropped = divergence(max(frame.dropped for frame in flow.examples), f"the {len(flow.examples)} frame(s) examined")
    return findings(flow) + [dropped] * (flow.staggering.kind == "faces")


def planetary_gradient(flow: Flow) -> tuple[float, float] | None:
    """Of the Coriolis parameter, along y and x: from a map of it in the files, or else from the latitude."""
    shape, (rows, columns) = flow.geometry, flow.basin.shape
    with flow.shelf:
        coriolis = flow.open_mesh().coriolis()
    if coriolis is not None and np.abs(np.subtract(coriolis.shape, flow.cells_in_file)).max() <= 1:
        inside = flow.basin.crop(coriolis, "faces", "centres")
        along_y, along_x = (float(np.nanmean(np.diff(inside, axis=axis))) for axis in (0, 1))
        return along_y * rows / shape.height, along_x * columns / shape.width
    if shape.latitudes is not None:
        return float(2 * _EARTH_ROTATION * np.ptp(np.sin(np.radians(shape.latitudes))) / shape.height), 0.0
    return None
