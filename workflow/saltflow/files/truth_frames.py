"""The fine flow at the times of a filter's analyses: from the record's segments, and from the source itself."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from saltflow.files import fine, netcdf
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.observations.records import TIME_DECIMALS

KIND = "source frames"


def write(
    path: Path, settings: Mapping[str, Any], basin: Basin, times: Sequence[float], frames: Iterable[Array]
) -> None:
    with netcdf.create(path, KIND, settings, basin) as dataset:
        netcdf.add_coordinate(dataset, "time_ett", times, "time of the analysis, in eddy turnover times")
        stored = netcdf.add(dataset, "streamfunction", ("time_ett", ...), "streamfunction")
        for index, frame in enumerate(frames):
            stored[index] = frame


class Truths:
    """`stored` holds each fine step in `segments` with its analysis's time. `fetched` are files of `write`."""

    def __init__(self, segments: Sequence[Path], stored: Iterable[Sequence[float]], fetched: Sequence[Path]) -> None:
        self._record, self._files = fine.Record(segments), [*segments, *fetched]
        self._steps = {round(time, TIME_DECIMALS): int(step) for step, time in stored}
        self._fetched: dict[float, tuple[Path, int]] = {}
        for path in fetched:
            with netcdf.read(path, KIND) as dataset:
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
            with netcdf.read(path, KIND) as dataset:
                return dataset["streamfunction"][index]
        return self._record.frame(self._steps[time]) if time in self._steps else None

    def lacking(self, times: Iterable[float]) -> list[float]:
        """Those that cannot be scored."""
        known = self._steps.keys() | self._fetched.keys()
        return [time for time in times if round(time, TIME_DECIMALS) not in known]
