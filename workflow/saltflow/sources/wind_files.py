"""One component of a wind in any number of files: its times, its units and its values, on its own points."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import cftime
import numpy as np
import xarray as xr

from saltflow.conventions import gridded, names, units
from saltflow.conventions.dates import DAY, LONGEST, Epoch
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.options import SourceOptions
from saltflow.sources.storage.frames import OpenFiles
from saltflow.sources.storage.tiles import Tile

_ERA5_PERIODS = "ewss|nsss|avg_iews|avg_inss|metss|mntss"  # sums and means over the hour that ends at their time
_HOUR, _MONTH = 3600.0, 27 * DAY


def _on_the_sources_clock(seconds: Array, own: Epoch | None, source: Epoch | None, key: str) -> Array:
    """In another calendar a date keeps its name, and one that the source's calendar lacks is NaN."""
    if own and not source:
        raise InputError(f"{key}: its times are dates, but the source's are not; give both a date, or neither")
    if not (own and source):
        return seconds
    with suppress(ValueError):
        return seconds + own.seconds_after(source)
    renamed = np.full(len(seconds), np.nan)
    for number, date in enumerate(cftime.num2date(seconds, **own.attributes)):
        with suppress(ValueError):
            renamed[number] = Epoch(date.isoformat(" "), source.calendar).seconds_after(source)
    return renamed


class WindVariable:
    """`spec` is the config's, for the `axis` x or y."""

    def __init__(self, axis: str, spec: Mapping[str, Any], paths: Sequence[Path], options: SourceOptions) -> None:
        self.axis, self.key, self.name = axis, f"physics.wind_stress.{axis}", spec["variable"]
        self.is_sources = not spec["file"]
        if not self.is_sources:
            options = replace(SourceOptions(), ignore_units=options.ignore_units)
        self.open_files = OpenFiles(options)
        with self.open_files:
            self.paths = [path for path in paths if self.name in self.open_files.dataset(path).variables]
            if not self.paths:
                where = spec["file"] or "source.files or source.mesh"
                raise InputError(f"{self.key}: there is no map {self.name} in {where}")
            stated = units.stated(self.tile(self.paths[0]).data)
        self.is_speed = bool(units.in_si(stated, "velocity"))
        self.is_sum = bool(units.in_si(f"{stated} s-1", "stress"))

    def tile(self, path: Path, position: int = 0) -> Tile:
        return self.open_files.tile(path, self.name, position)

    def changes(self) -> bool:
        firsts: dict[bytes, Array] = {}
        with self.open_files:
            for tile in map(self.tile, self.paths):
                for position in range(tile.data.sizes[tile.time] if tile.time else 1):
                    values = replace(tile, position=position).values()
                    if not np.array_equal(values, firsts.setdefault(tile.extent.tobytes(), values), equal_nan=True):
                        return True
        return False

    def _times(self, path: Path, clock: units.Timeline) -> Array:
        """`[frame, (time, first bound, last bound)]`. The bounds are NaN if the file states none."""
        dataset, time = self.open_files.dataset(path), self.tile(path).times()
        found = np.full((time.size, 3), np.nan)
        found[:, 0] = clock.seconds(time)
        if (name := time.attrs.get("bounds")) in dataset.variables:
            bounds = xr.DataArray(gridded.masked(dataset[name], dataset[name].values), name=name, attrs=time.attrs)
            found[:, 1:] = clock.seconds(bounds).reshape(-1, 2)
        return found

    def list_frames(self, epoch: Epoch | None, *, steady: bool) -> None:
        """Sets `seconds`, since the source's `epoch`; the `spans` that need each file; the `spacing`; and the `gaps`.

        A mean or a sum holds in the middle of its period. Of a time that was written twice, the later file's is taken.
        """
        from scipy.ndimage import median_filter

        if steady and not self.is_sum:
            self.seconds, self._pieces = np.zeros(1), [[(path, 0) for path in self.paths]]
            self.spans = {str(self.paths[0]): [-LONGEST, LONGEST]}
            return
        clock = units.Timeline(ignore_units=self.open_files.options.ignore_units)
        with self.open_files:
            by_file = {path: self._times(path, clock) for path in self.paths}
        places = [(path, position) for path, times in by_file.items() for position in range(len(times))]
        every = np.concatenate(list(by_file.values()))
        if not len(every):
            raise InputError(f"{self.key}: {self.paths[0]} holds no times")
        stamps, firsts, frames = np.unique(every[:, 0].round(3), return_index=True, return_inverse=True)
        steps = np.diff(stamps) if len(stamps) > 1 else np.array([_HOUR])
        usual, bounds = median_filter(steps, 7, mode="mirror"), every[firsts, 1:]
        periods, self.spacing = np.append(usual[0], usual), float(f"{np.median(steps):.6g}")
        middles = stamps - periods / 2 * self.is_sum
        if re.fullmatch(_ERA5_PERIODS, self.name.lower()):
            is_monthly = self.spacing > _MONTH  # those are means of daily sums, and are dated by their first day
            periods[:] = DAY if is_monthly else _HOUR
            middles = stamps + (self.spacing if is_monthly else -_HOUR) / 2
        if np.isfinite(bounds).all():
            middles, periods = bounds.mean(axis=1), np.ptp(bounds, axis=1)
        seconds = _on_the_sources_clock(stamps if self.is_sources else middles, clock.epoch, epoch, self.key)
        (known,) = np.nonzero(np.isfinite(seconds))
        gaps_so_far = np.append(0, np.cumsum(steps > 1.5 * usual))[known]
        self.seconds, self.periods = seconds[known], periods[known]
        self.gaps = [self.seconds[[k, k + 1]].tolist() for k in np.flatnonzero(np.diff(gaps_so_far))]
        pieces: list[list[tuple[Path, int]]] = [[] for _ in stamps]
        for place, frame in zip(places, frames, strict=True):
            pieces[frame].append(place)
        self._pieces, self.spans = [pieces[frame] for frame in known], {}
        beside = np.pad(self.seconds, 1, constant_values=(-LONGEST, LONGEST)).tolist()
        for frame, some in enumerate(self._pieces):
            for path, _ in some:
                self.spans.setdefault(str(path), [beside[frame], 0])[1] = beside[frame + 2]

    def tiles(self, frame: int) -> list[Tile]:
        """Only a source's own wind comes in several."""
        found = [self.tile(path, position) for path, position in self._pieces[frame]]
        return list({tile.extent.tobytes(): tile for tile in found}.values()) if self.is_sources else found[-1:]

    def factor(self, tile: Tile, frame: int) -> float:
        """To a downward stress in Pa, or a speed in m s-1."""
        data = tile.data.assign_attrs(units=f"{units.stated(tile.data)} s-1") if self.is_sum else tile.data
        quantity = "velocity" if self.is_speed else "stress"
        factor = units.factor(data, quantity, ignore=tile.options.ignore_units)
        sign = -1 if "upward" in names.labels(self.name, tile.data)[1] else 1
        return float(sign * factor / (self.periods[frame] if self.is_sum else 1))
