"""From sea level to the geostrophic streamfunction, psi = g h / f, with one f for the whole basin."""

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources.layout.geometry import Geometry
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.layout.walls import WetCells
from saltflow.sources.options import Options

GRAVITY = 9.81
EARTH_ROTATION = 7.292e-5
_EQUATORIAL = 5.0  # degrees of latitude within which geostrophy is not trusted


def _at_latitude(degrees: Array | float) -> Array:
    return np.asarray(2 * EARTH_ROTATION * np.sin(np.radians(degrees)))


def coriolis(geometry: Geometry, mesh: Mesh, water: WetCells, options: Options) -> tuple[Array, str] | None:
    """Values of f, and where they are from."""
    if options.coriolis:
        return np.array(options.coriolis), "source.coriolis"
    if (values := mesh.coriolis()) is not None:
        return water.crop(values, "centres", ""), "the files"
    if constant := mesh.constant_coriolis():
        return np.array(constant), "the files"
    latitudes = geometry.maps[1] if geometry.maps else geometry.latitudes
    if latitudes is None and (stated := next(mesh.named("latitude|lat|lat_rho|nav_lat|geolat"), None)) is not None:
        latitudes = stated.values if np.nanmax(np.abs(stated.values)) <= 90 else None
    return None if latitudes is None else (_at_latitude(latitudes), "the latitude")


def factor(name: str, geometry: Geometry, mesh: Mesh, water: WetCells, options: Options) -> tuple[float, str]:
    """g / f, and a sentence that says where f is from. `name` names the sea level and its file."""
    if (found := coriolis(geometry, mesh, water, options)) is None:
        raise MeshNeededError(
            f"{name} is a sea level h, whose streamfunction is psi = g h / f, but the files give neither the Coriolis "
            "parameter f nor a latitude; set source.coriolis to f in s-1, which is negative south of the equator"
        )
    values, origin = found
    middle = float(np.nanmean(values))
    if not options.coriolis and np.nanmin(values * np.sign(middle)) < _at_latitude(_EQUATORIAL):
        raise InputError(
            f"{name} is a sea level within {_EQUATORIAL:g} degrees of the equator, where psi = g h / f does not hold; "
            "give velocities"
        )
    error = float(np.nanmax(np.abs(values / middle - 1)))
    varying = f"; f varies, so speeds are wrong by up to {error:.1%}" * (error > 5e-4)
    return GRAVITY / middle, f"The streamfunction is g h / f, with f = {middle:.4g} s-1 from {origin}{varying}."
