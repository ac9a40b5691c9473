"""How saltflow's unit-wide basin and its clock lie in a source's metres, degrees and dates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from saltflow.conventions import dates, projection, units
from saltflow.errors import InputError

GRAVITY = 9.81  # m s-2, which with `coriolis` turns a sea level into a streamfunction


@dataclass(frozen=True)
class Scales:
    """Travels in a job's settings as `dataclasses.asdict`, and comes back by `Scales(**settings["scales"])`."""

    length_m: float  # one model length: the basin's width
    time_s: float  # one model time unit
    height: float = 1.0  # of the basin, in model lengths
    height_m: float | None = None  # differs a little if the source's cells are not square
    west_m: float = 0.0  # the source's x and y at the south-west corner
    south_m: float = 0.0
    longitudes: Sequence[float] | None = None  # of the west and east walls, if the source is in degrees
    latitudes: Sequence[float] | None = None
    start_s: float = 0.0  # the source's own time at the record's time 0
    start_date: str | None = None  # the same as a date, if the source has dates
    calendar: str | None = None
    coriolis: float | None = None  # f0 in s-1, which turns the top streamfunction into a sea level
    thickness_m: Sequence[float] | None = None  # of each layer, top first
    projection: str | None = None  # a PROJ pipeline from degrees to x and y in metres; not with `longitudes`

    @property
    def epoch(self) -> dates.Epoch | None:
        return dates.Epoch(self.start_date, self.calendar or "standard") if self.start_date else None

    @property
    def y_unit_m(self) -> float:
        return self.height_m / self.height if self.height_m else self.length_m

    def unit(self, metres: int, seconds: int) -> float:
        """One model unit of a quantity in m^metres s^seconds: `unit(1, -1)` for a velocity."""
        return float(self.length_m**metres * self.time_s**seconds)

    @property
    def on_the_globe(self) -> bool:
        """Whether positions can be given in degrees."""
        return bool(self.projection or (self.longitudes and self.latitudes))

    def from_degrees(self, lon: ArrayLike, lat: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The model's x and y of places on the globe. `lon` and `lat` broadcast."""
        lon, lat = np.broadcast_arrays(np.asarray(lon, float), np.asarray(lat, float))
        if self.projection:
            x, y = projection.to_map(self.projection, lon, lat)
            return (x - self.west_m) / self.length_m, (y - self.south_m) / self.y_unit_m
        (west, east), (south, north) = self._walls()
        x = 0.5 + projection.near(lon - (west + east) / 2, 0) / (east - west)
        return x, self.height * (lat - south) / (north - south)

    def to_degrees(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The longitude and latitude of the model's `x` and `y`, which broadcast. Longitudes do not jump."""
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        if self.projection:
            east_m, north_m = (self.west_m + x * self.length_m, self.south_m + y * self.y_unit_m)
            lon, lat = projection.to_globe(self.projection, east_m, north_m)
            middle = self.west_m + self.length_m / 2, self.south_m + self.height * self.y_unit_m / 2
            return projection.near(lon, projection.to_globe(self.projection, *middle)[0]), lat
        (west, east), (south, north) = self._walls()
        return west + x * (east - west), south + y / self.height * (north - south)

    def _walls(self) -> tuple[Sequence[float], Sequence[float]]:
        if not (self.longitudes and self.latitudes):
            raise InputError("the source's grid has no place on the globe; give positions in metres")
        return self.longitudes, self.latitudes

    def model_position(self, position: xr.DataArray, axis: str) -> np.ndarray:
        """Model x or y, from a length on the source's own axis (metres if it has no units) or from degrees.

        With a `projection`, one angle alone does not give x or y: use `from_degrees`.
        """
        values = position.values.astype(float)
        if not units.in_degrees(position):
            wall, size = (self.west_m, self.length_m) if axis == "x" else (self.south_m, self.y_unit_m)
            return (values * units.factor(position, "length", ignore=False) - wall) / size
        if not (self.longitudes and self.latitudes):
            raise InputError(f"{position.name} is in degrees, but the source's grid is not; give it in metres")
        return self.from_degrees(values, values)["xy".index(axis)]

    def model_time(self, time: xr.DataArray) -> np.ndarray:
        """Time units since the record's time 0, from undecoded CF times. Undated times are on the source's clock."""
        own = units.Timeline(ignore_units=False)
        seconds = own.seconds(time)
        if own.epoch is None:
            return (seconds - self.start_s) / self.time_s
        if self.epoch is None:
            raise InputError(f"{time.name} holds dates, but the source has none; give seconds on the source's clock")
        return units.Timeline(ignore_units=False, epoch=self.epoch).seconds(time) / self.time_s
