"""A source's files over time. Later ones may be added, and those that were imported may be archived."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any

import cftime
import numpy as np

from saltflow.campaign.planning.growth import GrowingFiles
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.keys import Source
from saltflow.sources.survey import SourceSurvey, surveyed
from saltflow.system import checksums
from saltflow.system.memo import own_file_digest
from saltflow.system.paths import matching_files

STORE = "source.json"
Span = list[float] | None  # a file's first and last frame, in seconds from the record's first; None for a mesh


@dataclass(frozen=True)
class _Known:
    survey: SourceSurvey  # of the whole record
    basis: SourceSurvey  # of the record before it grew, from which the defaults were chosen
    spans: dict[str, Span]
    listed: list[str]  # the files that were last there together
    late_s: float = 0.0  # by which the first of those follows the record's first frame
    unskipped_speed: float | None = None  # the top speed of `basis` before `skip` can be read, as defaults take it


def _matches(name: str, patterns: Iterable[str]) -> bool:
    name, whole = os.path.abspath(name), [os.path.abspath(os.path.expanduser(pattern)) for pattern in patterns]
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in whole)


def _delay(earlier: SourceSurvey, later: SourceSurvey) -> float | None:
    """From one's first frame to the other's, in seconds; None unless they are alike in their grid and their clock."""
    grids = {(each.cells, each.rows, each.width, each.epoch and each.epoch[1]) for each in (earlier, later)}
    if len(grids) > 1:
        return None
    if not (earlier.epoch and later.epoch):
        return later.first_s - earlier.first_s
    first, then = (cftime.num2date(s.first_s, f"seconds since {s.epoch[0]}", s.epoch[1]) for s in (earlier, later))  # type: ignore[index]
    return float((then - first).total_seconds())


class SourceRecord:
    """What is known of the files that are there, and of those that an earlier run noted in one of `folders`."""

    def __init__(self, source: Source, folders: Iterable[Path]) -> None:
        self._source, self.archived = source, dict[Path, str]()
        self._keys = source.model_dump(exclude={"files", "mesh", "ett_seconds", "skip_ett"}, exclude_defaults=True)
        stores = {store: checksums.read_json(store) for folder in folders if (store := folder / STORE).is_file()}
        self.lost = [] if any(stores.values()) else list(stores)  # every copy, if all are damaged
        then, digests = self._recall(stores.values())
        self._growing = GrowingFiles(next((each["growing"] for each in stores.values() if "growing" in each), {}))
        there = matching_files([*source.files, *source.mesh])
        if gone := [name for name in digests if not Path(name).exists() and self._is_named(name, then)]:
            renamed = {own_file_digest(path) for path in there if str(path) not in digests}
            self.archived = {Path(name): digests[name] for name in gone if digests[name] not in renamed}
        for key, patterns in (("files", source.files), ("mesh", source.mesh)):
            for pattern in patterns:
                if not matching_files([pattern]) and not any(_matches(str(path), [pattern]) for path in self.archived):
                    from saltflow.conventions.gridded import refuse_mds  # imports xarray, 0.7 s

                    refuse_mds(Path(pattern).expanduser())
                    raise InputError(f"source.{key}: nothing matches {pattern}")
        holds_frames = then and any(then.spans.get(str(path), True) for path in matching_files(source.files))
        self._known = then if then and self.archived and not holds_frames else self._with_present_files(then, digests)
        self.survey, self.basis, self.late_s = self._known.survey, self._known.basis, self._known.late_s
        if not source.skip_ett and self._known.unskipped_speed is not None:
            self.basis = replace(self.basis, top_speed=self._known.unskipped_speed)

    def digest_of(self, path: Path) -> str:
        """It stays as it was when the file is archived, or when frames are appended to it."""
        return self._growing.known_as(path, self.archived.get(path) or own_file_digest(path))

    def _is_named(self, name: str, then: Any) -> bool:
        return _matches(name, [*self._source.files, *self._source.mesh]) or name in then.survey.mesh

    def _recall(self, stores: Iterable[dict[str, Any]]) -> tuple[_Known | None, dict[str, str]]:
        for stored in stores:
            with suppress(ValueError, TypeError, KeyError):
                if stored["keys"] == self._keys and stored["digests"].keys() == stored["known"]["spans"].keys():
                    surveys = {key: SourceSurvey(**stored["known"][key]) for key in ("survey", "basis")}
                    return _Known(**stored["known"] | surveys), stored["digests"]
        return None, {}

    def _surveyed(self, then: _Known | None, digests: dict[str, str]) -> SourceSurvey:
        """Other frames may lack other cells, so a record that goes on keeps the coast that it began with."""
        now, before = surveyed(self._source.model_dump()), then and then.survey.outline
        if not (then and before and now.outline) or before == now.outline:
            return now
        from saltflow.sources.regions.outline import Outline  # imports xarray, 0.7 s

        framed = [Path(name) for name, span in then.spans.items() if span]
        goes_on = any(
            self.digest_of(path) == self._growing.known_as(path, digests[str(path)])
            for path in framed
            if path in self.archived or path.exists()
        )
        same_mesh = {digests[name] for name in then.survey.mesh} == {own_file_digest(Path(name)) for name in now.mesh}
        if not (goes_on and same_mesh and Outline(**before).resembles(Outline(**now.outline))):
            return now
        kept = surveyed(self._source.model_dump(), before)
        has_grown = _delay(then.survey, kept) == 0 and kept.span_s > then.basis.span_s
        return kept if has_grown or self.archived else now

    def _with_present_files(self, then: _Known | None, digests: dict[str, str]) -> _Known:
        now = self._surveyed(then, digests)
        paths = list(map(str, matching_files(self._source.files)))
        spans: dict[str, Span] = dict(zip(paths, now.spans, strict=True)) | dict.fromkeys(now.mesh)
        late = _delay(then.survey, now) if then else None
        kept = {str(path): span for path in self.archived if then and (span := then.spans[str(path)])}
        goes_on = then and late is not None and (late > then.survey.span_s or any(map(then.spans.get, paths)))
        if then is None or late is None or not (kept and goes_on and late >= 0):
            self.archived = {}
            if then and late == 0 and now.span_s > then.basis.span_s:
                return _Known(now, then.basis, spans, list(spans), 0.0, then.unskipped_speed)
            return _Known(now, now, spans, list(spans))
        self.archived = {path: value for path, value in self.archived.items() if str(path) in kept}
        whole = kept | {name: span and [late + each for each in span] for name, span in spans.items()}
        survey = replace(then.survey, span_s=max(then.survey.span_s, late + now.span_s), mesh=now.mesh)
        return _Known(survey, then.basis, whole, list(spans), late, then.unskipped_speed)

    @cached_property
    def _in_order(self) -> tuple[Array, Array, Array]:
        """The files that hold frames, and the first and the last time of each."""
        framed = sorted(((name, span) for name, span in self._known.spans.items() if span), key=lambda pair: pair[1])
        firsts, lasts = np.transpose([span for _, span in framed])
        return np.array([Path(name) for name, _ in framed]), firsts, lasts

    @cached_property
    def _mesh(self) -> list[Path]:
        return [Path(name) for name, span in self._known.spans.items() if not span]

    @property
    def listed(self) -> list[Path]:
        return [*map(Path, self._known.listed)]

    @property
    def grown(self) -> list[str]:
        """The digests of the bytes of those files that are known by an earlier one."""
        digests = {path: self.archived.get(path) or own_file_digest(path) for path in self.listed}
        return [now for path, now in digests.items() if self._growing.known_as(path, now) != now]

    def files_for(self, first_s: float, last_s: float) -> dict[str, list[Path]]:
        """By role, the files that the flow between these times is read from. The first sets the clock and the grid."""
        (paths, firsts, lasts), slack = self._in_order, 1e-4 * self.survey.gap_s
        # A time that lies between two files needs them both.
        before, after = lasts[firsts <= first_s + slack], firsts[lasts >= last_s - slack]
        first_s = min(before.max(), first_s) if len(before) else first_s
        last_s = max(after.min(), last_s) if len(after) else last_s
        return {
            "frames": list(paths[(firsts <= last_s + slack) & (lasts >= first_s - slack)]),
            "first": list(paths[firsts == firsts[0]]),
            "mesh": list(self._mesh),
        }

    def remember(self, folders: Iterable[Path], last_winds: Iterable[Path] = ()) -> list[str]:
        """Returns notices for the user. `last_winds` may grow, like the files that hold the last frame."""
        paths, _, lasts = self._in_order
        growing = self._growing.notes([*paths[lasts == lasts.max()], *last_winds])
        digests = {name: self.archived.get(Path(name)) or own_file_digest(Path(name)) for name in self._known.spans}
        stores = [folder / STORE for folder in dict.fromkeys(folders)]
        if self._source.skip_ett and self._known.basis is self.survey:
            with suppress(InputError):  # in the skipped frames, so the config gives ett_seconds and needs none of them
                unskipped = surveyed(self._source.model_dump() | {"skip_ett": 0.0})
                self._known = replace(self._known, unskipped_speed=unskipped.top_speed)
        known = {"keys": self._keys, "known": asdict(self._known), "digests": digests, "growing": growing}
        for store in stores:
            checksums.write_json(store, known)
        if not self.archived:
            return []
        return [
            f"{len(self.archived)} of the source's files are gone, such as {next(iter(self.archived))}; what was "
            f"imported from them serves. To drop them from the record, delete {' and '.join(map(str, stores))}"
        ]
