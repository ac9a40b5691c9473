"""One known flow on many kinds of grid, read as a source and written as a forecast; and its true currents and paths."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyproj
import xarray as xr
from scipy import ndimage
from scipy.integrate import solve_ivp

from saltflow.conventions.dates import Epoch
from saltflow.geometry.basin import Basin
from saltflow.geometry.layers import Layers
from saltflow.model.physics import ETT
from saltflow.products import currents
from saltflow.sources.opening import checked_source, opened
from saltflow.sources.series import points_of
from saltflow.sources.survey import survey_of

DAY, DEGREE = 86400.0, 6371e3 * np.pi / 180
COLUMNS, ROWS, DAYS = 40, 32, 4
FACTORS = np.array([1.0, -0.5])  # of the flow, in each member
POLAR = {"grid_mapping_name": "polar_stereographic", "straight_vertical_longitude_from_pole": 0.0}
POLAR |= {"latitude_of_projection_origin": 90.0, "standard_parallel": 60.0, "earth_radius": 6371e3}
ROTATED = {"grid_mapping_name": "rotated_latitude_longitude", "earth_radius": 6371e3}
ROTATED |= {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -100.0}


def growth(seconds):
    return 1 + seconds / (DAYS * DAY)


def closed(a, b):
    return 4e4 * np.sin(np.pi * a) * np.sin(np.pi * b) * (1 + 0.5 * np.cos(np.pi * a))


def round_a_channel(a, b):
    return -1e5 * b + 1e4 * np.sin(2 * np.pi * a) * np.sin(np.pi * b)


def passing(a, b):
    return -4e4 * b + 2e4 * a + 5e3 * np.sin(4 * a) * np.cos(3 * b)


def mercator(lat):
    return np.degrees(np.arcsinh(np.tan(np.radians(lat))))


@dataclass(frozen=True)
class Gyre:
    """`psi` takes shares of the way across and up the `box`, which is in the files' own x and y."""

    box: tuple[float, float, float, float]
    units: str = "degrees"
    mapping: dict | None = None
    psi: Callable = closed
    is_mercator: bool = False
    keys: dict = field(default_factory=dict)

    @property
    def on_the_globe(self):
        return bool(self.mapping) or self.units == "degrees"

    @cached_property
    def _to_map(self):
        crs = pyproj.CRS.from_cf(self.mapping)
        return pyproj.Transformer.from_crs(crs.source_crs, crs, always_xy=True).transform

    def _own(self, a, b):
        west, east, south, north = self.box
        y = south + b * (north - south)
        return west + a * (east - west), np.degrees(np.arctan(np.sinh(np.radians(y)))) if self.is_mercator else y

    def place(self, a, b):
        """Degrees, or else metres."""
        return np.array(self._to_map(*self._own(a, b), direction="INVERSE") if self.mapping else self._own(a, b))

    def shares(self, x, y):
        west, east, south, north = self.box
        if self.mapping:
            x, y = self._to_map(x, y)
        elif self.on_the_globe:
            x = (x - (west + east) / 2 + 180) % 360 - 180 + (west + east) / 2
        return (x - west) / (east - west), ((mercator(y) if self.is_mercator else y) - south) / (north - south)

    def metres(self, y):
        """In one unit of each axis."""
        return DEGREE * np.array([np.cos(np.radians(y)), 1 + 0 * y]) if self.on_the_globe else np.ones((2, *y.shape))

    def current(self, x, y):
        dx, dy = 10 / self.metres(y)
        north, south, east, west = (
            self.psi(*self.shares(*each)) for each in ((x, y + dy), (x, y - dy), (x + dx, y), (x - dx, y))
        )
        return np.array([south - north, east - west]) / 20

    def path_ends(self, starts, factor):
        def rate(seconds, flat):
            x, y = flat.reshape(2, -1)
            return (factor * growth(seconds) * self.current(x, y) / self.metres(y)).ravel()

        return solve_ivp(rate, (0, DAYS * DAY), starts.ravel(), rtol=1e-7).y[:, -1].reshape(2, -1)

    def distance(self, one, other):
        gap = one - other
        if self.on_the_globe:
            gap[0] = (gap[0] + 180) % 360 - 180
        return np.hypot(*(gap * self.metres(one[1])))

    def source(self):
        a, b = np.linspace(0, 1, COLUMNS + 1), np.linspace(0, 1, ROWS + 1)
        if self.mapping:
            names = (
                "projection_x_coordinate projection_y_coordinate"
                if self.units == "m"
                else "grid_longitude grid_latitude"
            )
            attributes = [{"units": self.units, "standard_name": name} for name in names.split()]
        else:
            attributes = [{"units": "m" if self.units == "m" else f"degrees_{way}"} for way in ("east", "north")]
        coordinates = {name: (name, *each) for name, *each in zip("xy", self._own(a, b), attributes, strict=True)}
        coordinates["time"] = "time", [0.0, 1.0], {"units": "days since 2020-02-27 06:00"}
        psi = ("time", "y", "x"), [self.psi(a, b[:, None])] * 2, {"units": "m2 s-1"}
        dataset = xr.Dataset({"streamfunction": psi}, coordinates)
        if self.mapping:
            dataset["crs"] = (), 0, self.mapping
            dataset["streamfunction"].attrs["grid_mapping"] = "crs"
        return dataset

    def forecast(self, folder):
        return forecast_of(self.source(), folder, points="corners", **self.keys)


def forecast_of(source, folder, **keys):
    """The source's first frame, times `FACTORS` and `growth`."""
    source.to_netcdf(folder / "source.nc")
    flow = opened(checked_source(folder / "source.nc", **keys))
    found, basin, time_unit = survey_of(flow), flow.model_basin, DAY / ETT
    epoch = Epoch(*found.epoch).shifted(found.first_s) if found.epoch else None
    scales = {"length_m": found.width, "time_s": time_unit, "height": basin.height, "height_m": found.height}
    scales |= {"west_m": found.west, "south_m": found.south, "longitudes": found.longitudes}
    scales |= {"latitudes": found.latitudes, "start_date": epoch and epoch.date, "calendar": epoch and epoch.calendar}
    psi = flow.in_the_model(flow.read(0, time_unit).streamfunction)
    return written(
        folder,
        basin,
        psi,
        scales | {key: getattr(found, key) for key in ("coriolis", "thickness_m", "projection")},
        points=points_of(flow),
    )


def written(folder, basin, psi, scales, **more):
    days = np.arange(DAYS + 1)
    members = (np.multiply.outer(FACTORS * growth(day * DAY), psi) for day in days)
    currents.write(folder / "forecast.nc", {"scales": scales}, basin, days, members, **more)
    return folder / "forecast.nc"


_NORTH, _TURNED = (-1500e3, -900e3, -2400e3, -1920e3), (-2.5, 2.5, -2.0, 2.0)
GYRES = {
    "metres": Gyre((5e5, 11e5, 6e6, 6.48e6), "m"),
    "oblong cells": Gyre((0, 6e5, 0, 7e5), "m"),
    "degrees": Gyre((-36, -30, 30, 34)),
    "degrees to 360": Gyre((324, 330, 30, 34), psi=passing),
    "date line": Gyre((177, 183, -44, -40)),
    "open, on the date line": Gyre((-183, -177, -44, -40), psi=passing),
    "Greenwich": Gyre((357, 363, -44, -40)),
    "Mercator": Gyre((-40, -30, 55, 63), is_mercator=True),
    "open Mercator": Gyre((-40, -30, 55, 63), is_mercator=True, psi=passing),
    "polar map": Gyre(_NORTH, "m", POLAR),
    "open polar map": Gyre(_NORTH, "m", POLAR, passing),
    "rotated pole": Gyre(_TURNED, mapping=ROTATED),
    "open rotated pole": Gyre(_TURNED, mapping=ROTATED, psi=passing),
    "channel": Gyre((0, 6e5, 0, 4.8e5), "m", psi=round_a_channel, keys={"periodic": True}),
    "channel in degrees": Gyre((0, 8, -52, -48), psi=round_a_channel, keys={"periodic": True}),
    "round the globe": Gyre((0, 360, -62, -56), psi=round_a_channel, keys={"periodic": True}),
}

SEA = {"length_m": 6e5, "time_s": DAY / ETT, "height": 0.8, "start_date": "2020-02-27 06:00:00", "calendar": "standard"}
FLAT = Gyre((0, 6e5, 0, 4.8e5), "m")


def in_a_box(folder, scales=(), **more):
    """The flow of `FLAT`, with no source."""
    basin = Basin(COLUMNS, 0.8)
    x, y = basin.vertices
    return written(folder, basin, closed(x, y / 0.8) * SEA["time_s"] / 6e5**2, SEA | dict(scales), **more)


def in_layers(folder):
    """A channel whose layers, of 100 and 300 m, have only their imposed flows, of 0.2 and -0.1 m/s."""
    flow = np.array([0.2, -0.1]) * SEA["time_s"] / 6e5
    basin = Basin(COLUMNS, 0.8, periodic=True, layers=Layers([0.25, 0.75], [0, 1, 0], flow.tolist()))
    return written(folder, basin, np.zeros(basin.shape), SEA | {"thickness_m": [100, 300]})


def round_an_island(folder):
    """A C-grid's flow with a ragged coast: the forecast, u and v on the faces, and the wet cells."""
    cell, (row, column) = 15e3, np.indices((ROWS, COLUMNS))
    wet = (np.hypot(row - 15, column - 14) > 4.5) & (row + column < 58)
    afloat = ndimage.minimum_filter(np.pad(wet, 1), 2)[1:, 1:]
    psi = 2e4 * np.tanh(ndimage.distance_transform_edt(afloat) / 3) * np.linspace(1, 1.5, COLUMNS + 1)
    u, v = -np.diff(psi, axis=0) / cell, np.diff(psi, axis=1) / cell
    places = {"x": np.arange(COLUMNS) + 0.5, "y": np.arange(ROWS) + 0.5}
    places |= {"xu": np.arange(COLUMNS + 1), "yv": np.arange(ROWS + 1)}
    coordinates = {name: (name, cell * each, {"units": "m", "axis": name[0].upper()}) for name, each in places.items()}
    coordinates["time"] = "time", [0.0, 1.0], {"units": "days since 2020-01-01"}
    speed = {"units": "m s-1"}
    fields = {"u": (("time", "y", "xu"), [u, u], speed), "v": (("time", "yv", "x"), [v, v], speed)}
    return forecast_of(xr.Dataset(fields, coordinates), folder), u, v, wet
