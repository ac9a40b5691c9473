"""What was found in a source's files and what was assumed, in sentences."""

import numpy as np

from saltflow.conventions import units
from saltflow.conventions.names import points_east_or_north
from saltflow.sources import bottom, components, flow_variables
from saltflow.sources.components import coriolis_at
from saltflow.sources.layout import edges, levels
from saltflow.sources.layout.lattice import first_tile
from saltflow.sources.reader import Reader
from saltflow.sources.regions import placement
from saltflow.sources.regions.rectangle import Rectangle
from saltflow.sources.storage import tiles
from saltflow.sources.storage.tiles import Tile

_SAME_PLACE = 0.1  # of a cell
_PLACES = {
    "faces": "on the faces of a C-grid, summed to the streamfunction on the corners",
    "corners": "both on the corners of the cells, turned into the nearest streamfunction, which smooths a little",
    "centres": "both at the centres of the cells, turned into the nearest streamfunction on the corners",
}


def length(metres: float) -> str:
    return f"{metres / 1e3:.5g} km" if metres >= 1e3 else f"{metres:.5g} m"


def duration(seconds: float) -> str:
    size, name = next((unit for unit in ((86400, "day"), (3600, "hour")) if seconds >= unit[0]), (1, "second"))
    return f"{seconds / size:.5g} {name}{'' if seconds == size else 's'}"


def _directions(flow: Reader, tile: Tile) -> list[str]:
    if flow.lattice.angle is not None:
        degrees = np.angle(np.nanmean(np.exp(1j * flow.lattice.angle)), deg=True)
        return [f"The components are turned by about {degrees:.0f} degrees, to lie along the grid."]
    by_compass = points_east_or_north(tile.data)
    if flow.geometry.rotated and by_compass and flow.staggering.kind == "faces":
        return ["Assumed that u and v lie along the turned grid, as on any C-grid, though they are called eastward."]
    if flow.geometry.rotated and flow.staggering.kind != "faces" and "standard_name" not in tile.data.attrs:
        if by_compass:
            return []
        return ["Assumed that u and v lie along the turned grid; a standard_name would say if they point east."]
    if tile.backwards:
        return ["Both axes descend in the files; u and v are taken to point towards increasing x and y."]
    return []


def _variables(flow: Reader) -> list[str]:
    pieces = flow.pieces(flow.sampled[0])
    role, (tile, _) = next((role, some[0]) for role, some in pieces.items())
    names = " and ".join(str(some[0][0].data.name) for some in pieces.values())
    sign = "+" if flow.options.flip_sign else "-"
    if role == "streamfunction":
        place = "a sea level h" if flow.is_sea_level else f"taken as a streamfunction with u = {sign}d(psi)/dy"
        if flow.staggering.kind == "centres":
            place += ", and moved from the centres of the cells to their corners"
    else:
        place = _PLACES[flow.staggering.kind]
    tiled = f", in {len(pieces[role])} tiles" if len(pieces[role]) > 1 else ""
    notes = [f"The flow is {names} ({units.stated(tile.data) or 'no units'}{tiled}), {place}."]
    choice, level = flow.open_files.flow(tile.path)[role][0], flow.components[role].level
    if flow.options.layers:
        how = "each as a layer" if flow.options.layers == "own" else "averaged between the depths of source.layers"
        notes.append(f"It has {levels.count(tile)} levels of {tile.level}, {how}.")
    elif level is None:
        notes.append(f"It is the mean over {levels.count(tile)} levels of {tile.level}.")
    elif levels.count(tile) > 1:
        highest = ", the highest of those saved" if levels.are_some_of_more(tile) else ", the surface"
        surface = highest if level == levels.top(tile) else ""
        notes.append(f"It is level {level} of {tile.level}, which has {levels.count(tile)}{surface}.")
    elif choice.sort == "barotropic" or (flow.components[role].per_depth and tile.level is None):
        notes.append("It is a mean over the depth.")
    if "anomaly" in choice.sort:
        notes.append("It is an anomaly, so it lacks the mean flow.")
    if role == "streamfunction" and not flow.is_sea_level and flow_variables.is_height(tile.data):
        notes.append(f"Assumed that {names} is psi, by source.ignore_units; for a sea level h, psi is g h / f.")
    if tile.x is not None and tile.x.encoding.get(tiles.ASSUMED_DEGREES):
        notes.append("Assumed degrees for x and y, by their names, as the files state no units.")
    if role == "u":
        notes += _directions(flow, tile)
    if choice.averaged:
        notes.append("The frames are means over time, which smooth the eddies.")
    time = tiles.time_of(tile.dataset, str(tile.data.name), flow.options, tile.path)
    bare = {"x and y": not flow.geometry.has_units, str(time.name): not units.stated(time)}
    bare[names] = not units.stated(tile.data)
    if (units.stated(tile.data) or flow.has_units) and not flow.options.ignore_units:
        notes += [f"Assumed SI units for {name}, as the files state none." for name in bare if bare[name]]
    return notes


def _rectangle(flow: Reader, chart: Rectangle) -> list[str]:
    shape, (rows, columns) = flow.geometry, flow.wet_cells.shape
    size = length if shape.has_units else "{:.5g}".format
    notes = [f"The basin has {columns} by {rows} wet cells, and is {size(shape.width)} by {size(shape.height)}."]
    if flow.wet_cells.shape != flow.cells_in_file:
        notes.append(
            f"Land or ghost cells around it are left out of {flow.cells_in_file[1]} by {flow.cells_in_file[0]}."
        )
    if sides := [side for side, absent in zip(edges.SIDES, chart.lacking_walls, strict=True) if absent]:
        walls = "walls" if len(sides) > 1 else "wall"
        notes.append(f"The files stop short of the {' and '.join(sides)} {walls}, taken as closed.")
    if chart.aspect != 1:
        stretch = abs(flow.model_basin.rows / (rows * chart.aspect) - 1)
        notes.append(
            f"The cells are {chart.aspect:.4g} times as high as wide; a campaign interpolates to "
            f"{flow.model_basin.rows} rows of square ones, which changes the height by {stretch:.1%}."
        )
    return notes


def _region(flow: Reader) -> list[str]:
    shape, own, basin = flow.geometry, flow.outline.basin, flow.model_basin
    size = length if shape.has_units else "{:.5g}".format
    notes = [
        f"The basin is {size(shape.width)} by {size(shape.height)}, and is read from {own.cells} by {own.rows} of the "
        f"files' {flow.cells_in_file[1]} by {flow.cells_in_file[0]} cells.",
        f"A campaign has {basin.cells} by {basin.rows} square cells of {size(shape.width / basin.cells)}.",
    ]
    if basin.periodic:
        notes.append("It is a channel: periodic in x, with walls in the south and north.")
    if basin.wet is not None:
        islands = "1 island" if basin.islands == 1 else f"{basin.islands or 'no'} islands"
        before = f" ({own.islands} on the files' grid)" if own.islands != basin.islands else ""
        notes.append(f"Land takes {1 - basin.wet.mean():.1%} of it, with {islands}{before}.")
    if basin.open_edges:
        sides = [side for side in edges.SIDES if side in basin.open_edges]
        notes.append(f"It has open boundaries in the {edges.in_words(sides)}.")
    elif not basin.periodic:
        notes.append("It is closed: land or a wall lies all round it in the files.")
    if flow.most_filled:
        notes.append(f"Values missing in the water are filled from around them: up to {flow.most_filled} in a frame.")
    return [*notes, *flow.outline.notes]


def _place(flow: Reader) -> str:
    if flow.options.ignore_units or not flow.geometry.maps:
        return ""
    by_role = flow.sampled_tiles()
    every = flow.lattice.positions(by_role, flow.open_mesh())
    apart = placement.displacement(every, first_tile(by_role), flow.options)
    if apart < _SAME_PLACE * flow.geometry.width / flow.chart.own_basin.cells:
        return ""
    return (
        "Assumed that the grid_mapping is right, though the files' own longitudes and latitudes lie up to "
        f"{length(float(f'{apart:.2g}'))} from it; correct whichever is wrong."
    )


def _basin(flow: Reader) -> list[str]:
    notes = _rectangle(flow, flow.chart) if isinstance(flow.chart, Rectangle) else _region(flow)
    if flow.found_mesh:
        notes.append(f"The mesh is from {flow.found_mesh[0].name}, found beside the files.")
    if (depths := flow.open_mesh().depths()) is not None and np.ptp(depths) > 0.01 * depths.mean():
        notes.append(f"The depth varies from {depths.min():.4g} to {depths.max():.4g} m.")
    return [*notes, flow.geometry.note, _place(flow), flow.staggering.note, *flow.stack.notes]


def _times(flow: Reader) -> str:
    seconds, epoch = flow.frames.seconds, flow.frames.epoch
    span = duration if flow.has_units or epoch else "{:.5g}".format
    start = f" from {epoch.shifted(seconds[0]).date} ({epoch.calendar} calendar)" if epoch else ""
    if len(seconds) == 1:
        return f"There is one frame{start}."
    gaps = np.diff(seconds)
    apart = span(gaps.mean()) if np.ptp(gaps) < 1e-3 * gaps.mean() else f"{span(gaps.min())} to {span(gaps.max())}"
    return f"There are {len(seconds)} frames, {apart} apart, over {span(np.ptp(seconds))}{start}."


def drops_a_part(flow: Reader) -> bool:
    return "u" in flow.components or not flow.is_rectangle


def dropped_part(flow: Reader) -> str:
    if "u" not in flow.components:
        return "flow through coasts"
    return "divergence" if flow.model_basin.wet is None else "divergence, with the flow through coasts,"


def divergence(dropped: float, frames: str, what: str = "divergence") -> str:
    share = f"up to {100 * dropped:.2g}%" if dropped > 1e-6 else "under a millionth"
    return f"The dropped {what} is {share} of the rms velocity, in {frames}."


def findings(flow: Reader) -> list[str]:
    with flow.open_files:
        found = [*_variables(flow), *(note for each in flow.components.values() for note in each.notes), *_basin(flow)]
    return [note for note in dict.fromkeys([*found, _times(flow), *flow.frames.notes]) if note]


def notes(flow: Reader) -> list[str]:
    """The findings, and the divergence of the few frames that have been read."""
    most, frames = max(frame.dropped for frame in flow.examples), f"the {len(flow.examples)} frame(s) examined"
    found = findings(flow)
    if drops_a_part(flow):
        found.append(divergence(most, frames, dropped_part(flow)))
    if most > flow.options.divergence_tolerance:  # the reader refuses only if every frame is, as a storm may pass
        found.append(
            f"Assumed that a streamfunction can stand for this flow, though it leaves out {most:.0%} of one frame's "
            f"rms velocity, and source.divergence_tolerance is {flow.options.divergence_tolerance:g}."
        )
    return found


def floor_and_rotation(flow: Reader) -> list[str]:
    """What the files offer for a bottom."""
    if (depth := bottom.depth_of(flow)) is None:
        floor = "The files give no depth, so any bottom is fitted to the frames."
    elif np.ptp(depth := depth[flow.model_basin.water]) > 0.01 * depth.mean():
        floor = f"The sea floor is {depth.mean():.4g} m deep on average, and the fit tries its shape as the bottom."
    else:
        floor = f"The sea floor is flat, at {depth.mean():.4g} m."
    with flow.open_files:
        found = components.coriolis(flow.geometry, flow.open_mesh(), flow.wet_cells, flow.options)
    if not found:
        return [floor, "The files give no Coriolis parameter f; source.coriolis sets it."]
    mean = flow.stack.coriolis or np.nanmean(found[0])
    return [floor, f"The mean Coriolis parameter f is {mean:.4g} s-1, from {found[1]}."]


def planetary_gradient(flow: Reader) -> tuple[float, float] | None:
    """Of the Coriolis parameter, along y and x: from a map of it in the files, or else from the latitude."""
    shape, (rows, columns) = flow.geometry, flow.chart.own_basin.wet_cells.shape
    with flow.open_files:
        coriolis = flow.open_mesh().coriolis()
    on_own_cells = not shape.projection and flow.wet_cells.shape == (rows, columns)
    if on_own_cells and coriolis is not None and np.abs(np.subtract(coriolis.shape, flow.cells_in_file)).max() <= 1:
        coriolis = flow.wet_cells.crop(coriolis, "centres", "")
    elif shape.latitudes is not None:
        return float(np.ptp(coriolis_at(shape.latitudes)) / shape.height), 0.0
    elif shape.maps:
        coriolis = coriolis_at(shape.maps[1])
    else:
        return None
    along_y, along_x = (float(np.nanmean(np.diff(coriolis, axis=axis))) for axis in (0, 1))
    return along_y * rows / shape.height, along_x * columns / shape.width
