"""What planning needs to know of a source's files. Every cluster job plans again, so the answer is cached."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from saltflow.errors import InputError
from saltflow.sources.layout.neighbours import meshes_in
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

    @property
    def added_scales(self) -> dict[str, Any]:
        """The fields of `Scales` that a closed rectangle of one layer does without, so that its settings stay."""
        known = {"coriolis": self.coriolis, "thickness_m": self.thickness_m, "projection": self.projection}
        return {key: value for key, value in known.items() if value is not None}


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


def surveyed(
    source: Mapping[str, Any], outline: Mapping[str, Any] | None = None, opener: "Callable[[], Reader] | None" = None
) -> SourceSurvey:
    """Raises InputError if the files cannot be used. `outline` is that of an earlier survey, which is to stay.

    A caller that needs the reader too gives its own `opener`, so that thousands of files are listed only once.
    """
    if not (paths := matching_files(source["files"])) and not opener:
        raise InputError(f"source.files: nothing matches {', '.join(source['files'])}")
    # Only the skipped time matters, and nothing is interpolated yet.
    keys = dict(source) | {"ett_seconds": source["ett_seconds"] * source["skip_ett"], "max_cells_per_frame": None}
    beside = (mesh for folder in dict.fromkeys(path.parent for path in paths) for mesh in meshes_in(folder))
    named = [path.absolute() for path in (*paths, *(matching_files(source["mesh"]) or beside))]
    memo = memo_for("sources", [keys, list(map(str, named)), outline])
    if known := memo.recall("survey"):
        return SourceSurvey(**known)
    from saltflow.sources.reader import open_source  # imports xarray, which a remembered survey does without

    read_at = versions(named)
    survey = survey_of(opener() if opener else open_source(paths, source, outline))
    memo.note("survey", asdict(survey), read_at)
    return survey
