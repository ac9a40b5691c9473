"""What planning needs to know of a source's files. Every cluster job plans again, so the answer is cached."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from saltflow.errors import InputError
from saltflow.system.cache import cache_folder
from saltflow.system.memo import memo_in, versions
from saltflow.system.paths import matching_files

if TYPE_CHECKING:
    from saltflow.sources.reader import Reader


@dataclass(frozen=True)
class Survey:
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


def survey_of(flow: "Reader") -> Survey:
    from saltflow.sources.region import outline_of

    basin, outline = flow.model_basin, outline_of(flow)
    on_corners = flow.staggering.kind in ("corners", "streamfunction")
    shape, seconds, epoch = flow.geometry, flow.frames.seconds, flow.frames.epoch
    gaps = np.diff(seconds) if len(seconds) > 1 else np.zeros(1)
    even = np.ptp(gaps) < 1e-3 * gaps.mean()
    longitudes, latitudes = (
        None if each is None else each[[0, -1]].tolist() for each in (shape.longitudes, shape.latitudes)
    )
    spans: dict[int, list[float]] = {}
    for time, numbers in zip((seconds - seconds[0]).tolist(), flow.frames.files.tolist(), strict=True):
        for number in numbers:
            spans.setdefault(number, [time, time])[1] = time
    return Survey(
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
        spans=[spans.get(number) for number in range(len(flow.frames.paths))],
        basin=basin.description,
        coriolis=flow.stack.coriolis,
        thickness_m=flow.stack.thickness_m,
        projection=shape.projection,
        fits_coupling=flow.stack.fitted,
        outline=outline,
    )


@cache
def _reader_digest() -> str:
    return hashlib.sha256(
        b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    ).hexdigest()


def surveyed(source: Mapping[str, Any], outline: Mapping[str, Any] | None = None) -> Survey:
    """Raises InputError if the files cannot be used. `outline` is that of an earlier survey, which is to stay."""
    if not (paths := matching_files(source["files"])):
        raise InputError(f"source.files: nothing matches {', '.join(source['files'])}")
    keys = dict(source) | {"ett_seconds": source["ett_seconds"] * source["skip_ett"]}  # only the skipped time matters
    named = [path.absolute() for path in (*paths, *matching_files(source["mesh"]))]
    identity = json.dumps([_reader_digest(), keys, list(map(str, named)), outline], sort_keys=True)
    memo = memo_in(cache_folder() / "sources" / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.jsonl")
    if known := memo.recall("survey"):
        return Survey(**known)
    from saltflow.sources.flow import open_source  # imports xarray, 0.7 s, which a remembered survey does without

    read_at = versions(named)
    survey = survey_of(open_source(paths, source, outline))
    memo.note("survey", asdict(survey), versions(map(Path, survey.mesh)) | read_at)
    return survey
