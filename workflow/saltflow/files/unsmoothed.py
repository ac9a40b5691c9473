"""The unsmoothed flow in files: what a grid cannot hold of it, the record's own, and a source's frames at analyses."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.calibration.unsmoothing import UNSMOOTHED, Unsmoother
from saltflow.files import fine, netcdf
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.observations.records import TIME_DECIMALS

_UNRESOLVED, _TRUTH, FRAMES_KIND = "unresolved flow", "unsmoothed truth", "source frames"


def write_unsmoother(path: Path, settings: Mapping[str, Any], unsmoother: Unsmoother) -> None:
    with netcdf.create(path, _UNRESOLVED, settings, unsmoother.basin) as dataset:
        dataset.smoothing = unsmoother.kind
        netcdf.add(dataset, "height", (), "height of the record's basin", unsmoother.height)
        for name, variance in zip(UNSMOOTHED, unsmoother.unresolved, strict=True):
            netcdf.add(dataset, f"{name}_variance", (...,), f"{name}: variance of what the grid cannot hold", variance)


def read_unsmoother(path: Path) -> Unsmoother:
    with netcdf.read(path, _UNRESOLVED) as dataset:
        unresolved = np.stack([dataset[f"{name}_variance"][...] for name in UNSMOOTHED])
        return Unsmoother(netcdf.basin_of(dataset), dataset.smoothing, float(dataset["height"][...]), unresolved)


def write_truth(
    path: Path, settings: Mapping[str, Any], basin: Basin, times_ett: Sequence[float], flows: Iterable[Array]
) -> None:
    with netcdf.create(path, _TRUTH, settings, basin) as dataset:
        netcdf.add_coordinate(dataset, "time_ett", times_ett)
        stored = [netcdf.add(dataset, name, ("time_ett", ...), f"unsmoothed {name}", dtype="f4") for name in UNSMOOTHED]
        for index, flow in enumerate(flows):
            for variable, field in zip(stored, flow, strict=True):
                variable[index] = field


def read_truth(path: Path) -> Array:
    """`[variable, time, y, x]`."""
    with netcdf.read(path, _TRUTH) as dataset:
        return np.stack([dataset[name][...] for name in UNSMOOTHED])


def write_frames(
    path: Path, settings: Mapping[str, Any], basin: Basin, times: Sequence[float], frames: Iterable[Array]
) -> None:
    with netcdf.create(path, FRAMES_KIND, settings, basin) as dataset:
        netcdf.add_coordinate(dataset, "time_ett", times, "time of the analysis, in eddy turnover times")
        netcdf.add(dataset, "streamfunction", ("time_ett", ...), "streamfunction", iter(frames))


class Truths:
    """`stored` holds each fine step in `segments` with its analysis's time. `fetched` are files of `write_frames`."""

    def __init__(self, segments: Sequence[Path], stored: Iterable[Sequence[float]], fetched: Sequence[Path]) -> None:
        self._record, self._files = fine.Record(segments), [*segments, *fetched]
        self._steps = {round(time, TIME_DECIMALS): int(step) for step, time in stored}
        self._fetched: dict[float, tuple[Path, int]] = {}
        for path in fetched:
            with netcdf.read(path, FRAMES_KIND) as dataset:
                times = dataset["time_ett"][:].tolist()
            self._fetched |= {round(time, TIME_DECIMALS): (path, index) for index, time in enumerate(times)}

    @property
    def basin(self) -> Basin:
        return netcdf.read_basin(self._files[0]).shrinking

    def at(self, time_ett: float) -> Array | None:
        """The unsmoothed streamfunction on `basin`, or None if neither the source nor the record has it."""
        time = round(time_ett, TIME_DECIMALS)
        if time in self._fetched:
            path, index = self._fetched[time]
            with netcdf.read(path, FRAMES_KIND) as dataset:
                return dataset["streamfunction"][index]
        return self._record.frame(self._steps[time]) if time in self._steps else None
