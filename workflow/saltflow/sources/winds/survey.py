"""What planning needs to know of a wind that changes. Every cluster job plans again, so the answer is cached."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.conventions.dates import Epoch
from saltflow.sources.options import SourceOptions
from saltflow.sources.survey import SourceSurvey
from saltflow.system.memo import memo_for, versions
from saltflow.system.paths import matching_files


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


def _survey(
    stress: Mapping[str, Any], source: Mapping[str, Any], found: SourceSurvey, paths: Mapping[str, list[Path]]
) -> WindSurvey | None:
    from saltflow.sources.reader import open_source
    from saltflow.sources.winds.changing import ChangingWind  # these import xarray, which a remembered one does without
    from saltflow.sources.winds.files import WindVariable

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
    named = [path.absolute() for some in (own, *paths.values()) for path in some if path.exists()]
    keys = dict(source) | {"ett_seconds": source["ett_seconds"] * source["skip_ett"]}  # only the skipped time matters
    memo = memo_for("winds", [stress, keys, list(map(str, named))])
    if (known := memo.recall("survey")) is None:
        read_at, survey = versions(named), _survey(stress, source, found, paths)
        memo.note("survey", known := asdict(survey) if survey else {}, read_at)
    return WindSurvey(**known) if known else None
