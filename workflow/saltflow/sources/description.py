"""What was found in a source's files and what was assumed, in sentences."""

from collections.abc import Iterator

import numpy as np

from saltflow.conventions import units
from saltflow.conventions.names import points_east_or_north
from saltflow.geometry.coasts import SIDES
from saltflow.sources import bottom, flow_variables
from saltflow.sources.components import coriolis_at
from saltflow.sources.layout import geometry, levels
from saltflow.sources.layout.walls import in_words
from saltflow.sources.reader import Reader
from saltflow.sources.regions.rectangle import Rectangle
from saltflow.sources.storage.tiles import ASSUMED_DEGREES, Tile, named_as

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


def _directions(flow: Reader, tile: Tile) -> Iterator[str]:
    by_compass, on_faces = points_east_or_north(tile.data), flow.staggering.kind == "faces"
    if flow.lattice.angle is not None:
        degrees = np.angle(np.nanmean(np.exp(1j * flow.lattice.angle)), deg=True)
        yield f"The components are turned by about {degrees:.0f} degrees, to lie along the grid."
    elif flow.geometry.rotated and by_compass and on_faces:
        yield "Assumed that u and v lie along the turned grid, as on any C-grid, though they are called eastward."
    elif flow.geometry.rotated and not on_faces and "standard_name" not in tile.data.attrs:
        if not by_compass:
            yield "Assumed that u and v lie along the turned grid; a standard_name would say if they point east."
    elif tile.backwards:
        yield "Both axes descend in the files; u and v are taken to point towards increasing x and y."


def _levels(flow: Reader, tile: Tile) -> Iterator[str]:
    component = flow.components[flow.lattice.role]
    if flow.options.layers:
        how = "each as a layer" if flow.options.layers == "own" else "averaged between the depths of source.layers"
        yield f"It has {tile.levels} levels of {tile.level}, {how}."
    elif component.level is None:
        yield f"It is the mean over {tile.levels} levels of {tile.level}."
    elif tile.levels > 1:
        highest = ", the highest of those saved" if levels.are_some_of_more(tile) else ", the surface"
        surface = highest if component.level == levels.top(tile) else ""
        yield f"It is level {component.level} of {tile.level}, which has {tile.levels}{surface}."
    elif flow.lattice.choice.sort == "barotropic" or (component.per_depth and tile.level is None):
        yield "It is a mean over the depth."


def _variables(flow: Reader) -> Iterator[str]:
    tiles, choice, options = flow.first_tiles, flow.lattice.choice, flow.options
    tile, is_psi, stated = tiles[0], "u" not in flow.components, units.stated(tiles[0].data)
    names = " and ".join(str(some[0].data.name) for some in flow.tiles(flow.sampled[0]).values())
    if is_psi:
        sign = "+" if options.flip_sign else "-"
        place = "a sea level h" if choice.is_sea_level else f"taken as a streamfunction with u = {sign}d(psi)/dy"
        if flow.staggering.kind == "centres":
            place += ", and moved from the centres of the cells to their corners"
    else:
        place = _PLACES[flow.staggering.kind]
    tiled = f", in {len(tiles)} tiles" if len(tiles) > 1 else ""
    yield f"The flow is {names} ({stated or 'no units'}{tiled}), {place}."
    yield from _levels(flow, tile)
    if "anomaly" in choice.sort:
        yield "It is an anomaly, so it lacks the mean flow."
    if is_psi and not choice.is_sea_level and flow_variables.is_height(tile.data):
        yield f"Assumed that {names} is psi, by source.ignore_units; for a sea level h, psi is g h / f."
    if tile.x is not None and tile.x.encoding.get(ASSUMED_DEGREES):
        yield "Assumed degrees for x and y, by their names, as the files state no units."
    if not is_psi:
        yield from _directions(flow, tile)
    if choice.averaged:
        yield "The frames are means over time, which smooth the eddies."
    time = tile.times()
    known = {"x and y": flow.geometry.has_units, time.name: units.stated(time), names: stated}
    if (stated or flow.has_units) and not options.ignore_units:
        yield from (f"Assumed SI units for {name}, as the files state none." for name in known if not known[name])
    yield from (note for each in flow.components.values() for note in each.notes)
    yield choice.doubt
    if changing := " and ".join(sorted(flow.lattice.masks.changing)):
        yield f"Assumed the coast of the first time throughout, though {changing} changes in time."
    named = tile.x is not None and not units.stated(tile.x) and named_as(tile.x, "longitude")
    if named and not (flow.chart.on_the_globe or flow.geometry.has_units or options.ignore_units):
        yield (
            f"Assumed that {tile.plane[1]} and {tile.plane[0]} are plain lengths, as they have no units; if they are "
            "degrees, give them the units degrees_east and degrees_north."
        )


def _basin(flow: Reader) -> Iterator[str]:
    shape, own, basin, (rows, columns) = flow.geometry, flow.outline.basin, flow.model_basin, flow.cells_in_file
    size = length if shape.has_units else "{:.5g}".format
    extent = f"{size(shape.width)} by {size(shape.height)}"
    if isinstance(chart := flow.chart, Rectangle):
        yield f"The basin has {own.cells} by {own.rows} wet cells, and is {extent}."
        if flow.wet_cells.shape != flow.cells_in_file:
            yield f"Land or ghost cells around it are left out of {columns} by {rows}."
        if sides := [side for side, absent in zip(SIDES, chart.lacking_walls, strict=True) if absent]:
            walls = "walls" if len(sides) > 1 else "wall"
            yield f"The files stop short of the {' and '.join(sides)} {walls}, taken as closed."
        if chart.aspect != 1:
            yield (
                f"The cells are {chart.aspect:.4g} times as high as wide; a campaign interpolates to {basin.rows} rows "
                f"of square ones, which changes the height by {abs(basin.rows / (own.rows * chart.aspect) - 1):.1%}."
            )
        return
    yield f"The basin is {extent}, and is read from {own.cells} by {own.rows} of the files' {columns} by {rows} cells."
    yield f"A campaign has {basin.cells} by {basin.rows} square cells of {size(shape.width / basin.cells)}."
    if basin.periodic:
        yield "It is a channel: periodic in x, with walls in the south and north."
    if basin.wet is not None:
        islands = "1 island" if basin.islands == 1 else f"{basin.islands or 'no'} islands"
        before = f" ({own.islands} on the files' grid)" if own.islands != basin.islands else ""
        yield f"Land takes {1 - basin.wet.mean():.1%} of it, with {islands}{before}."
    if basin.open_edges:
        yield f"It has open boundaries in the {in_words([side for side in SIDES if side in basin.open_edges])}."
    elif not basin.periodic:
        yield "It is closed: land or a wall lies all round it in the files."
    if flow.most_filled:
        yield f"Values missing in the water are filled from around them: up to {flow.most_filled} in a frame."
    yield from flow.outline.notes


def _grid(flow: Reader) -> Iterator[str]:
    if flow.found_mesh:
        yield f"The mesh is from {flow.found_mesh[0].name}, found beside the files."
    if (depths := flow.mesh.depths()) is not None and np.ptp(depths) > 0.01 * depths.mean():
        yield f"The depth varies from {depths.min():.4g} to {depths.max():.4g} m."
    yield flow.geometry.note
    if flow.geometry.maps and not flow.options.ignore_units:
        apart = geometry.displacement(flow.lattice.placements(flow.tiles(flow.sampled[0])), flow.first_tiles[0])
        if apart >= _SAME_PLACE * flow.geometry.width / flow.chart.own_basin.cells:
            yield (
                "Assumed that the grid_mapping is right, though the files' own longitudes and latitudes lie up to "
                f"{length(float(f'{apart:.2g}'))} from it; correct whichever is wrong."
            )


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
        found = [*_variables(flow), *_basin(flow), *_grid(flow), flow.staggering.note, flow.stack.note]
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
    if not (found := flow.coriolis()):
        return [floor, "The files give no Coriolis parameter f; source.coriolis sets it."]
    mean = flow.stack.coriolis or np.nanmean(found[0])
    return [floor, f"The mean Coriolis parameter f is {mean:.4g} s-1, from {found[1]}."]


def planetary_gradient(flow: Reader) -> tuple[float, float] | None:
    """Of the Coriolis parameter, along y and x: from a map of it in the files, or else from the latitude."""
    shape, (rows, columns) = flow.geometry, flow.chart.own_basin.wet_cells.shape
    with flow.open_files:
        coriolis = flow.mesh.coriolis()
    on_own_cells = not shape.projection and flow.wet_cells.shape == (rows, columns)
    size = (0, 0) if coriolis is None or not coriolis.ndim else coriolis.shape
    if coriolis is not None and on_own_cells and np.abs(np.subtract(size, flow.cells_in_file)).max() <= 1:
        coriolis = flow.wet_cells.crop(coriolis)
    elif shape.latitudes is not None:
        return float(np.ptp(coriolis_at(shape.latitudes)) / shape.height), 0.0
    elif shape.maps:
        coriolis = coriolis_at(shape.maps[1])
    else:
        return None
    along_y, along_x = (float(np.nanmean(np.diff(coriolis, axis=axis))) for axis in (0, 1))
    return along_y * rows / shape.height, along_x * columns / shape.width
