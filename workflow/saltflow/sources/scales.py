"""How saltflow's unit-wide basin and its clock lie in a source's metres, degrees and dates."""

from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources.conventions import dates, units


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

    @property
    def epoch(self) -> dates.Epoch | None:
        return dates.Epoch(self.start_date, self.calendar or "standard") if self.start_date else None

    @property
    def y_unit_m(self) -> float:
        return self.height_m / self.height if self.height_m else self.length_m

    def unit(self, metres: int, seconds: int) -> float:
        """One model unit of a quantity in m^metres s^seconds: `unit(1, -1)` for a velocity."""
        return float(self.length_m**metres * self.time_s**seconds)

    def model_position(self, position: xr.DataArray, axis: str) -> Array:
        """Model x or y, from a length on the source's own axis (metres if it has no units) or from degrees."""
        values = position.values.astype(float)
        if not units.in_degrees(position):
            wall, size = (self.west_m, self.length_m) if axis == "x" else (self.south_m, self.y_unit_m)
            return (values * units.factor(position, "length", ignore=False) - wall) / size
        if not (self.longitudes and self.latitudes):
            raise InputError(f"{position.name} is in degrees, but the source's grid is not; give it in metres")
        if axis == "y":
            return self.height * (values - self.latitudes[0]) / (self.latitudes[1] - self.latitudes[0])
        west, east = self.longitudes
        return 0.5 + ((values - (west + east) / 2 + 180) % 360 - 180) / (east - west)

    def model_time(self, time: xr.DataArray) -> Array:
        """Time units since the record's time 0, from undecoded CF times. Undated times are on the source's clock."""
        own = units.Clock(ignore_units=False)
        seconds = own.seconds(time)
        if own.epoch is None:
            return (seconds - self.start_s) / self.time_s
        if self.epoch is None:
            raise InputError(f"{time.name} holds dates, but the source has none; give seconds on the source's clock")
        return units.Clock(ignore_units=False, epoch=self.epoch).seconds(time) / self.time_s
