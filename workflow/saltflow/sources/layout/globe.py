"""True lengths on grids that are projected, or turned against the meridians."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyproj

from saltflow.model.grid import Array
from saltflow.sources.conventions import projection, units
from saltflow.sources.conventions.projection import EARTH_RADIUS
from saltflow.sources.layout.geometry import (
    EVEN,
    Geometry,
    at_corners,
    curved_error,
    flattened,
    from_degrees,
    from_lengths,
    points_inside,
)
from saltflow.sources.layout.positions import Positions
from saltflow.sources.layout.walls import WetCells
from saltflow.sources.options import Options
from saltflow.sources.storage.tiles import Tile


def corner_positions(found: Positions, basin: WetCells) -> tuple[Array, Array]:
    """x and y of every corner, in the file's units."""
    *both, (rows, columns) = points_inside(found, basin)
    x, y = (at_corners(at_corners(each, rows, basin.shape[0]).T, columns, basin.shape[1]).T for each in both)
    return x, y


def on_the_globe(lon: Array, lat: Array, where: str, globe: pyproj.Geod | None = None) -> Geometry:
    """From each corner's place, by the true length of every face."""
    globe = globe or pyproj.Geod(a=EARTH_RADIUS, b=EARTH_RADIUS)
    lon = np.unwrap(np.unwrap(lon, period=360, axis=1), period=360, axis=0)
    up, _, dy = globe.inv(lon[:-1], lat[:-1], lon[1:], lat[1:])
    right, _, dx = globe.inv(lon[:, :-1], lat[:, :-1], lon[:, 1:], lat[:, 1:])
    if not (skew := np.abs((right[:-1] - up[:, :-1]) % 360 - 90).max()) < 2:
        raise curved_error(f"on the globe, its lines are up to {skew:.0f} degrees from right angles", where)
    width, height = float(dx.mean() * dx.shape[1]), float(dy.mean() * len(dy))
    shape = Geometry(width, height, u_faces=dy / dy.mean(), v_faces=dx / dx.mean())
    if np.abs(up).max() < 1e-6 and np.ptp(lat, axis=1).max() < 1e-9:
        return replace(shape, longitudes=lon[0], latitudes=lat[:, 0])
    return replace(shape, rotated=True, maps=(lon, lat))


def _middle(lon: Array, lat: Array) -> str:
    east, north = (float(np.median(lon)) + 180) % 360 - 180, float(np.median(lat))
    return f"{abs(round(east, 1)):g} {'EW'[east < 0]}, {abs(round(north, 1)):g} {'NS'[north < 0]}"


def projected(
    found: Positions, others: Sequence[Positions], tile: Tile, basin: WetCells, options: Options, where: str
) -> Geometry | None:
    """None unless x and y are a map's. The true places come from its projection, or else from maps of degrees."""
    x, rotated = found.variables[0], all(found.in_degrees)
    mapping = None if options.ignore_units else projection.declared(tile.dataset, tile.data, x)
    mapped = projection.is_rotated(x) or ("grid_mapping" in tile.data.attrs and not rotated)
    true = next((each for each in others if all(each.in_degrees) and each.variables[0].ndim > 1), None)
    if options.ignore_units or not (mapping or mapped or (true and projection.is_projected(x))):
        return None
    plain = from_degrees(found, basin, where) if rotated else from_lengths(found, basin, options, where)
    if mapping:
        scales = (units.in_si(units.stated(each), "length") or 1.0 for each in found.variables)
        lon, lat = mapping.degrees(
            *(each * scale for each, scale in zip(corner_positions(found, basin), scales, strict=True))
        )
    elif true:
        lon, lat = corner_positions(true, basin)
    elif plain:
        plain = flattened(plain, options, where) if rotated else plain
        lack = "the basin's place is unknown" if rotated else "x and y are taken as true lengths"
        note = f"Assumed no projection, as the files lack the grid_mapping of their x and y: {lack}."
        return replace(plain, longitudes=None, latitudes=None, note=note)
    else:
        return None
    shape = on_the_globe(lon, lat, where, mapping and mapping.crs.get_geod())  # type: ignore[arg-type]
    place = f"The grid is projected{f' ({mapping.name})' if mapping else ''}, around {_middle(lon, lat)}"
    if plain and not rotated:
        scales_found = shape.u_faces * shape.height / plain.height, shape.v_faces * shape.width / plain.width
        if (error := max(float(np.abs(each - 1).max()) for each in scales_found)) <= EVEN:
            note = f"{place}; its lengths are kept, and are wrong by up to {error:.2%}. {plain.note}"
            return replace(plain, maps=(lon, lat), note=note.strip())
    shape = flattened(shape, options, where)
    return replace(shape, note=f"{place}; x and y are true lengths along it, from its corner. {shape.note}")
