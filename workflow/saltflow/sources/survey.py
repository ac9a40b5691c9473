"""What planning needs to know of a source and of its wind. Every cluster job plans again, so the answers are cached."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from saltflow.conventions.dates import Epoch
from saltflow.errors import InputError
from saltflow.model.physics import ETT
from saltflow.sources.options import SourceOptions, meshes_in
from saltflow.system.memo import memo_for, versions
from saltflow.system.paths import matching_files

if TYPE_CHECKING:
    from saltflow.sources.reader import Reader


@dataclass(frozen=True)
class SourceSurvey:
    """In metres and seconds, or in the files' own units if they state none."""

    cells: int
    rows: int  # of square cells
    width: float
    height: float
    west: float
    south: float
    longitudes: list[float] | None
    latitudes: list[float] | None
    has_units: bool
    plain: bool  # a square with its values on the corners, as a run of our own is
    frames: int
    first_s: float
    span_s: float
    gap_s: float  # the usual time between frames
    longest_gap_s: float
    epoch: list[str] | None
    top_speed: float
    depth: float | None  # of the water on which the wind acts
    mesh: list[str]  # the mesh files that were named, or found beside the flow
    spans: list[list[float] | None]  # for each file, its first and last frame in seconds from `first_s`
    basin: dict[str, Any] = field(default_factory=dict)  # `Basin.description`; a coupling to be fitted is a placeholder
    coriolis: float | None = None  # these three are the fields of `Scales`
    thickness_m: list[float] | None = None
    projection: str | None = None
    fits_coupling: bool = False
    outline: dict[str, Any] | None = None  # of the water in the files' own cells, unless it is a closed rectangle

    def __post_init__(self) -> None:
        if not self.basin:  # as in the surveys that earlier releases stored
            object.__setattr__(self, "basin", {"cells": self.cells, "height": self.rows / self.cells})

    def scales(self, ett_seconds: float, skip_ett: float) -> dict[str, Any]:
        """The fields of `Scales`. Those that a plain rectangle lacks are left out, so that its settings stay."""
        start = self.first_s + skip_ett * ett_seconds
        epoch = Epoch(*self.epoch).shifted(start) if self.epoch else None
        added = {"coriolis": self.coriolis, "thickness_m": self.thickness_m, "projection": self.projection}
        return {
            "length_m": self.width,
            "time_s": ett_seconds / ETT,
            "height": self.rows / self.cells,
            "height_m": self.height,
            "west_m": self.west,
            "south_m": self.south,
            "longitudes": self.longitudes,
            "latitudes": self.latitudes,
            "start_s": start,
            "start_date": epoch and epoch.date,
            "calendar": epoch and epoch.calendar,
        } | {key: value for key, value in added.items() if value is not None}

    def _grid(self) -> list[float]:
        sizes = self.cells, self.rows, len(self.thickness_m or ()), self.width, self.west, self.south
        return [*sizes, *(self.longitudes or ()), *(self.latitudes or ())]

    def last_s_on(self, source: "SourceSurvey") -> float:
        """The time of the last frame on the clock of `source`, whose grid and calendar these files must share."""
        own, wanted = self._grid(), source._grid()
        if len(own) != len(wanted) or not np.allclose(own, wanted):
            raise InputError("forecast.files: their grid or their layers are not the source's; regrid them to it")
        try:
            late = Epoch(*self.epoch).seconds_after(Epoch(*source.epoch)) if self.epoch or source.epoch else 0.0  # type: ignore[misc]
        except (TypeError, ValueError):
            raise InputError("forecast.files: their calendar is not the source's; give their times in that") from None
        return late + self.first_s + self.span_s


def survey_of(flow: "Reader") -> SourceSurvey:
    basin, outline = flow.model_basin, flow.traced_outline
    on_corners = flow.staggering.kind in ("corners", "streamfunction")
    shape, seconds, epoch = flow.geometry, flow.frames.seconds, flow.frames.epoch
    gaps = np.diff(seconds) if len(seconds) > 1 else np.zeros(1)
    even = np.ptp(gaps) < 1e-3 * gaps.mean()
    longitudes, latitudes = (
        None if each is None else each[[0, -1]].tolist() for each in (shape.longitudes, shape.latitudes)
    )
    firsts, lasts = np.full((2, len(flow.frames.paths)), np.nan)
    for numbers in flow.frames.files.T:
        np.fmin.at(firsts, numbers, seconds - seconds[0])
        np.fmax.at(lasts, numbers, seconds - seconds[0])
    return SourceSurvey(
        cells=basin.cells,
        rows=basin.rows,
        width=shape.width,
        height=shape.height,
        west=shape.west,
        south=shape.south,
        longitudes=longitudes,
        latitudes=latitudes,
        has_units=flow.has_units,
        plain=on_corners and basin.plain and basin.cells == basin.rows and not outline,
        frames=len(seconds),
        first_s=float(seconds[0]),
        span_s=float(np.ptp(seconds)),
        gap_s=float(f"{gaps.mean() if even else np.median(gaps):.6g}"),
        longest_gap_s=float(gaps.max()),
        epoch=epoch and [epoch.date, epoch.calendar],  # type: ignore[arg-type]
        top_speed=max(frame.speed for frame in flow.examples) * shape.width,
        depth=flow.wind_depth,
        mesh=[str(path) for path in (*matching_files(flow.options.mesh), *flow.found_mesh)],
        spans=[None if np.isnan(span[0]) else span for span in np.column_stack([firsts, lasts]).tolist()],
        basin=basin.description,
        coriolis=flow.stack.coriolis,
        thickness_m=flow.stack.thickness_m,
        projection=shape.projection,
        fits_coupling=flow.stack.fitted,
        outline=outline,
    )


def _remembered(kind: str, question: Any, source: Mapping[str, Any], paths: Sequence[Path], work: Callable) -> Any:
    """The fields of the survey that `work` makes, if it makes one. Only that imports xarray."""
    # Only the skipped time matters, and nothing is interpolated yet.
    keys = dict(source) | {"ett_seconds": source["ett_seconds"] * source["skip_ett"], "max_cells_per_frame": None}
    memo = memo_for(kind, [question, keys, [str(path.absolute()) for path in paths]])
    if (known := memo.recall("survey")) is None:
        read_at, survey = versions(paths), work()
        memo.note("survey", known := asdict(survey) if survey else {}, read_at)
    return known


def surveyed(
    source: Mapping[str, Any], outline: Mapping[str, Any] | None = None, opener: "Callable[[], Reader] | None" = None
) -> SourceSurvey:
    """Raises InputError if the files cannot be used. `outline` is that of an earlier survey, which is to stay.

    A caller that needs the reader too gives its own `opener`, so that thousands of files are listed only once.
    """
    if not (paths := matching_files(source["files"])) and not opener:
        raise InputError(f"source.files: nothing matches {', '.join(source['files'])}")

    def work() -> SourceSurvey:
        from saltflow.sources.reader import open_source

        return survey_of(opener() if opener else open_source(paths, source, outline))

    beside = (mesh for folder in dict.fromkeys(path.parent for path in paths) for mesh in meshes_in(folder))
    named = [*paths, *(matching_files(source["mesh"]) or beside)]
    return SourceSurvey(**_remembered("sources", outline, source, named, work))


@dataclass(frozen=True)
class WindSurvey:
    """Times are in seconds, on the source's own clock."""

    first_s: float
    last_s: float
    spacing_s: float
    note: str
    gaps: list[list[float]] = field(default_factory=list)  # the frames on either side of each
    spans: dict[str, list[float]] = field(default_factory=dict)  # the times that need each file, but for the source's
    steady: list[str] = field(default_factory=list)  # the axes whose variable does not change

    @classmethod
    def of_archived(cls, found: SourceSurvey) -> "WindSurvey":
        """A source's own wind goes with its frames, where their files are no longer there to ask."""
        return cls(found.first_s, found.first_s + found.span_s, found.gap_s, "The wind changes as the source's own.")


def files_of(spec: Mapping[str, Any], own: Sequence[Path]) -> list[Path]:
    """Those that may hold a component's variable. `own` are the source's."""
    return matching_files(np.atleast_1d(spec["file"]).tolist()) if spec["file"] else list(own)


def _wind_survey(
    stress: Mapping[str, Any], source: Mapping[str, Any], found: SourceSurvey, paths: Mapping[str, list[Path]]
) -> WindSurvey | None:
    from saltflow.sources.reader import open_source
    from saltflow.sources.wind import ChangingWind
    from saltflow.sources.wind_files import WindVariable

    variables = [WindVariable(axis, stress[axis], paths[axis], SourceOptions.of(source)) for axis in paths]
    changing = [each for each in variables if each.changes()]
    if not changing:
        return None
    for each in variables:
        each.list_frames(Epoch(*found.epoch) if found.epoch else None, steady=each not in changing)
    first, last = max(each.seconds[0] for each in changing), min(each.seconds[-1] for each in changing)
    flow = open_source(matching_files(source["files"]), source, found.outline)
    wind = ChangingWind(flow, stress, variables, lambda _: "in its first frame")
    wind.check_cover()
    spans: dict[str, list[float]] = {}
    for name, span in (item for each in variables if not each.is_sources for item in each.spans.items()):
        both = span + spans.get(name, [])
        spans[name] = [min(both), max(both)]
    spacing, gaps = min(each.spacing for each in changing), sorted(gap for each in changing for gap in each.gaps)
    steady = [each.axis for each in variables if each not in changing]
    return WindSurvey(float(first), float(last), spacing, wind.note, gaps, spans, steady)


def surveyed_wind(stress: Mapping[str, Any], source: Mapping[str, Any], found: SourceSurvey) -> WindSurvey | None:
    """None if the config's `stress` is steady. Raises InputError if its files cannot be used."""
    own = [*matching_files(source["files"]), *map(Path, found.mesh)]
    paths = {axis: files_of(spec, own) for axis, spec in stress.items() if not isinstance(spec, str)}
    if not (paths and all(paths.values()) and found.depth):  # which the config's checks explain
        return None
    named = [path for some in (own, *paths.values()) for path in some if path.exists()]
    known = _remembered("winds", stress, source, named, lambda: _wind_survey(stress, source, found, paths))
    return WindSurvey(**known) if known else None
