"""The map projection that a variable's `grid_mapping` declares."""

from dataclasses import dataclass
from functools import cache

import cf_xarray
import numpy as np
import pyproj
import xarray as xr
from numpy.typing import ArrayLike

from saltflow.conventions import units
from saltflow.errors import InputError

EARTH_RADIUS = 6371e3
_FIGURE_OF_THE_EARTH = ("earth_radius", "semi_major_axis", "reference_ellipsoid_name", "horizontal_datum_name")
_WHOLE_DEFINITIONS = ("crs_wkt", "spatial_ref", "proj4", "proj4_string", "proj4text", "epsg_code")


@dataclass(frozen=True)
class Projection:
    name: str
    crs: pyproj.CRS

    def degrees(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """True longitude and latitude, from metres on the map or from degrees about a rotated pole."""
        unit = self.crs.axis_info[0].unit_conversion_factor if self.crs.is_projected else 1.0
        to_degrees = pyproj.Transformer.from_crs(self.crs, self.crs.source_crs, always_xy=True)
        x, y = np.broadcast_arrays(x, y)
        lon, lat = to_degrees.transform(x / unit, y / unit)
        if not np.isfinite([lon, lat]).all():
            raise InputError(f"x and y lie off the map of their {self.name} projection; correct the grid_mapping")
        return lon, lat


def _crs(mapping: xr.DataArray, metres: float) -> pyproj.CRS:
    stated = dict(mapping.attrs)
    for key in _WHOLE_DEFINITIONS:
        if key in stated:
            crs = pyproj.CRS.from_user_input(str(stated[key]))
            break
    else:
        if not stated.keys() & set(_FIGURE_OF_THE_EARTH):
            stated["earth_radius"] = EARTH_RADIUS
        for key in stated.keys() & {"false_easting", "false_northing"}:  # CF has them in the units of x and y
            stated[key] = float(stated[key]) * metres
        crs = pyproj.CRS.from_cf(stated)
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    return crs.source_crs if crs.is_bound and crs.source_crs else crs


def declared(dataset: xr.Dataset, field: xr.DataArray, x: xr.DataArray) -> Projection | None:
    """The projection that the coordinate `x` is in. None for true longitudes, or if the file declares none."""
    rotated = units.in_degrees(x)
    if rotated and x.ndim > 1 and not is_rotated(x):
        return None
    names = [name for name, each in dataset.variables.items() if "grid_mapping_name" in each.attrs]
    if "grid_mapping" in field.attrs:
        with cf_xarray.set_options(warn_on_missing_variables=False):
            names = dataset.cf.get_associated_variable_names(field.name, error=False)["grid_mapping"]
    elif not (is_rotated(x) or is_projected(x)):
        return None
    for mapping in (dataset[name] for name in names):
        name = str(mapping.attrs.get("grid_mapping_name", mapping.name))
        if name == "latitude_longitude":
            continue
        try:
            crs = _crs(mapping, units.in_si(units.stated(x), "length") or 1.0)
        except (pyproj.exceptions.CRSError, KeyError, ValueError, TypeError) as error:
            if rotated and "rotated" not in name:
                continue
            raise InputError(
                f"{field.name} is on a projected grid, but its grid_mapping {mapping.name} ({name}) cannot be "
                f"understood ({error}), so true lengths are unknown; complete it as CF's appendix F says"
            ) from None
        if crs.source_crs and crs.is_projected != rotated:
            return Projection(name, crs)
    return None


def is_rotated(x: xr.DataArray) -> bool:
    return x.attrs.get("standard_name") == "grid_longitude" or str(x.name).lower() == "rlon"


def is_projected(x: xr.DataArray) -> bool:
    return x.attrs.get("standard_name") == "projection_x_coordinate"


@cache
def _transformer(pipeline: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_pipeline(pipeline)


def to_map(pipeline: str, lon: ArrayLike, lat: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """x and y in metres, by a PROJ pipeline that takes degrees."""
    x, y = _transformer(pipeline).transform(lon, lat)
    return np.asarray(x), np.asarray(y)


def to_globe(pipeline: str, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    lon, lat = _transformer(pipeline).transform(x, y, direction="INVERSE")
    return np.asarray(lon), np.asarray(lat)


def near(lon: np.ndarray, middle: np.ndarray | float) -> np.ndarray:
    """The same longitudes, within half a circle of `middle`."""
    return np.asarray(middle + (lon - middle + 180) % 360 - 180)
