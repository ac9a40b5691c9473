"""Keeps one config from replacing another's results, and old products from passing for new ones.

A results folder belongs to the config that filled it, and each ensemble or filter to the one that added it. A fine
run belongs to the results folder for which it was made. Only an owner, or `overwrite: true`, may replace or delete.
"""

import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from saltflow.campaign.config.clock import Clock, Wording
from saltflow.campaign.config.overlays import FIELDS
from saltflow.campaign.config.schema import NAMED_LISTS
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.job import Job, upstream_first
from saltflow.campaign.stages.registry import all_jobs
from saltflow.campaign.stages.source_index import IndexSource
from saltflow.campaign.state.audit import Audit, Fault
from saltflow.conventions.dates import Epoch
from saltflow.errors import InputError
from saltflow.keys.times import SUFFIX, is_moment
from saltflow.system import checksums
from saltflow.system.memo import own_file_digest
from saltflow.system.paths import matching_files

Values = Mapping[str, Any]  # a config, flat, by dotted keys
_WHOLE = "campaign"  # the part that holds every key outside an ensemble or a filter
# More of these may only add to what is there. Whether it does is then asked of the jobs.
_MAY_GROW = r"ensembles\..+\.members|fine\.record_ett|forecast\.starts"
_FILES = (".file", ".files", ".mesh", ".observations")
# Not a key, and never compared: how to speak of the times. It is the fine run's too, whose record sets the clock.
_WORDING = "fine.wording"
MANIFEST = "manifest.json"
_FORMAT_VERSION = 1
_FINE_KEYS = ("physics.", "fine.", "source")


def _flatten(values: Values, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def defining_values(plan: Plan) -> dict[str, Any]:
    values = plan.defining_config
    for key in NAMED_LISTS:
        values[key] = {entry["name"]: entry for entry in values[key]}
    values["calibration"]["until_ett"] = plan.until_ett
    flat = dict(_flatten(values))
    if plan.clock:
        typed = plan.config.typed_in_ett
        for key in NAMED_LISTS:
            for index, name in enumerate(values[key]):
                typed = [each.replace(f"{key}[{index}]", f"{key}.{name}") for each in typed]
        flat[_WORDING] = asdict(plan.clock) | {"typed_in_ett": typed}
    return dict(json.loads(json.dumps(flat)))


def _wording(values: Values) -> Wording:
    if not (stored := values.get(_WORDING)):
        return Wording(None)
    return Wording(Clock(stored["ett_seconds"], stored["epoch"] and Epoch(**stored["epoch"])), stored["typed_in_ett"])


def _shown(key: str, value: Any, clock: Clock | None) -> str:
    if not (clock and key.endswith(SUFFIX) and isinstance(value, int | float)):
        return json.dumps(value)
    return clock.moment(value) if is_moment(key) else clock.duration(value)


def _parts(values: Values) -> list[str]:
    names = [key for key in values if key.startswith(NAMED_LISTS) and key.endswith(".name")]
    return [_WHOLE, *(key.removesuffix(".name") for key in names)]


def _part_of(key: str, values: Values) -> str:
    return max((part for part in _parts(values)[1:] if key.startswith(f"{part}.")), key=len, default=_WHOLE)


def _bytes_of(patterns: str | list[str]) -> set[str]:
    return set(map(own_file_digest, matching_files([patterns] if isinstance(patterns, str) else patterns)))


def _only_adds(key: str, before: Any, now: Any) -> bool:
    if key.endswith(_FILES) and before and now:
        return _bytes_of(before) <= _bytes_of(now)
    if key.endswith(".subsets"):
        return set(before) <= set(now)
    return bool(re.fullmatch(_MAY_GROW, key) and now > before)


def _implied(old: Values, new: Values) -> dict[str, Any]:
    """The defaults of the keys that an earlier release lacked, in the sections and entries that it had."""
    sections = {key.rpartition(".")[0] for key in old}
    implied = {}
    for key in new:
        section, _, name = key.rpartition(".")
        if key in old or section not in sections:
            continue
        in_schema = section.partition(".")[0] if section in _parts(new) else section
        declared = FIELDS.get(f"{in_schema}.{name}".lstrip("."))
        if declared and not declared.is_required():
            implied[key] = to_jsonable_python(declared.get_default(call_default_factory=True))
    return implied


def replaced(old: Values, new: Values) -> dict[str, str]:
    """By key, a line for each change that replaces results."""
    lines, wording = {}, _wording(new)
    same_clock = all(old.get(key) == new.get(key) for key in ("source.ett_seconds", "source.skip_ett"))
    earlier = _wording(old).clock or (wording.clock if same_clock else None)  # earlier releases stored none
    for key, before in (_implied(old, new) | dict(old)).items():
        if key == _WORDING:
            continue
        if key not in new:
            if not key.startswith(NAMED_LISTS) or key.endswith(".name"):
                lines[key] = f"{wording.key(key).removesuffix('.name')}: dropped"
        elif new[key] != before and not _only_adds(key, before, new[key]):
            was, now = _shown(key, before, earlier), _shown(key, new[key], wording.clock)
            if was != now or same_clock:  # otherwise only the clock has changed, which has its own line
                lines[key] = f"{wording.key(key)}: {was} -> {now}"
    return lines


def _added(old: Values, new: Values) -> set[str]:
    """The parts that are new, or have changed."""
    grown = (key for key in old if key != _WORDING and key in new and new[key] != old[key])
    return {_part_of(key, new) for key in grown} | set(_parts(new)).difference(_parts(old))


def _part_for(job: Job) -> str:
    lists = {"ensemble": "ensembles", "outlook": "ensembles", "assimilation": "assimilations"}
    return next((f"{lists[key]}.{name}" for key, name in vars(job).items() if key in lists), _WHOLE)


@dataclass
class _Owner:
    origin: list[str]  # its config files, as they were typed
    # Where those files are, or the results folder of a fine run. Either spelling may survive a move.
    absolute: list[str] | None = None
    relative: list[str] | None = None
    parts: list[str] = field(default_factory=list)

    def is_same(self, other: "_Owner") -> bool:
        if self.relative is None:  # of an earlier release
            return self.origin == other.origin
        return self.relative == other.relative or self.absolute == other.absolute


class _Standing:
    """A config's standing in one folder."""

    def __init__(self, folder: Path, values: dict[str, Any], origin: list[str], known_by: Iterable[Path | str]) -> None:
        try:
            stored = checksums.read_json(folder / MANIFEST)
            owners = [_Owner(**each) for each in stored.get("owners", [])]
        except TypeError:  # a damaged one is written again
            stored, owners = {}, []
        self.folder, self.values, self.published = folder, values, stored.get("published", [])
        self._before = stored.get("values", {})
        if self._before and not owners:
            beside_its_results = folder.name == "fine" and (folder.parent / MANIFEST).exists()
            relative = [".."] if beside_its_results else None
            owners = [_Owner(stored["origin"], None, relative, _parts(self._before))]
        paths = [os.path.realpath(path) for path in known_by]
        self._own = _Owner(origin, paths, [os.path.relpath(path, folder.resolve()) for path in paths])
        self._own.parts = [part for owner in owners if owner.is_same(self._own) for part in owner.parts]
        self._is_empty = not any(folder.rglob("*.nc"))
        self.others = [] if self._is_empty else [owner for owner in owners if not owner.is_same(self._own)]
        self.replaced = replaced(self._before, values)
        self.differs = bool(self.replaced or _added(self._before, values))
        self.redone: list[Job] = []  # whose files this config would replace, whatever its keys say

    def _in_the_way(self) -> list[_Owner]:
        touched = {_part_of(key, self._before) for key in self.replaced}.union(map(_part_for, self.redone))
        return [owner for owner in self.others if _WHOLE in touched or touched.intersection(owner.parts)]

    def refusal(self, owner: _Owner, deed: str) -> InputError:
        return InputError(
            f"{self.folder} holds results made with {' '.join(owner.origin) or 'the default config'}, "
            f"which this config would {deed}.\nGive this one its own `results` folder, or add --config overwrite=true."
        )

    def check(self, *, overwrite: bool) -> list[str]:
        lines = list(self.replaced.values()) or [str(job.path.relative_to(self.folder)) for job in self.redone]
        summary = "; ".join([*lines[:4], "..."] if len(lines) > 4 else lines)
        if (blocking := self._in_the_way()) and not overwrite:
            raise self.refusal(blocking[0], f"replace ({summary})")
        return [f"replacing results in {self.folder} ({summary})"] if lines and not self._is_empty else []

    def record(self, published: list[str]) -> None:
        others = [] if self._in_the_way() else self.others
        parts = _parts(self.values)
        added = _added(self._before, self.values) if others else parts
        self._own.parts = [part for part in parts if part in {*self._own.parts, *added}]
        owners = [*others, self._own] if self._own.parts else others
        manifest = {"format": _FORMAT_VERSION, "origin": owners[0].origin, "values": self.values}
        manifest |= {"published": published, "owners": [*map(asdict, owners)]}
        checksums.write_json(self.folder / MANIFEST, manifest, indent=1)


class Ownership:
    """`origin` names the config files."""

    def __init__(self, plan: Plan, origin: list[str]) -> None:
        everything = defining_values(plan)
        fine = {key: value for key, value in everything.items() if key.startswith(_FINE_KEYS)}
        del fine["fine.record_ett"]
        self._plan, self._overwrite = plan, plan.config.overwrite
        self._results = _Standing(plan.results, everything, origin, origin)
        shared = plan.fine_folder != plan.results
        self._fine = _Standing(plan.fine_folder, fine, origin, [plan.results]) if shared else self._results
        self._claims = {claim.folder: claim for claim in (self._results, self._fine)}

    @property
    def pending_changes(self) -> dict[Path, list[str]]:
        return {folder: list(claim.replaced.values()) for folder, claim in self._claims.items()}

    @property
    def same_config(self) -> bool:
        return not any(self.pending_changes.values())

    @property
    def shares_fine_run(self) -> bool:
        return self._fine is not self._results and bool(self._fine.others)

    @cached_property
    def redone(self) -> list[Job]:
        """The dear jobs whose files are there, but were made with other settings or inputs, or follow from such."""
        audit, changed = Audit(same_config=self.same_config), dict[Job, None]()
        for job, inputs in upstream_first(job for job in all_jobs(self._plan) if job.revision):
            audit.verdict(job)  # which learns what deleted inputs held
            faults = {fault for each in audit.faults_now(job).values() for fault in each}
            follows = any(item in changed for items in inputs.values() for item in items)
            if (follows or faults & {Fault.SETTINGS, Fault.INPUTS}) and not isinstance(job, IndexSource):
                changed[job] = None
        return [job for job in changed if job.revision and job.path.exists()]

    def check(self) -> list[str]:
        """Refuses to replace another's results. Returns notices for the user."""
        if self._results.others and self._results.differs:
            self._results.redone = [job for job in self.redone if job.path.is_relative_to(self._results.folder)]
        return [line for claim in self._claims.values() for line in claim.check(overwrite=self._overwrite)][:1]

    def check_fine_file(self, deed: str) -> None:
        if self.shares_fine_run and not self._overwrite:
            raise self._fine.refusal(self._fine.others[0], deed)

    def check_deletion(self) -> None:
        self.check()
        if self._results.others and not self._overwrite:
            raise self._results.refusal(self._results.others[0], "delete")

    def claim(self, published: Iterable[Path]) -> list[str]:
        """Record what this config adds or replaces, and return notices for the user."""
        notices, results = self.check(), self._results.folder
        names = sorted(str(path.relative_to(results)) for path in published)
        notices += _set_aside(results, set(self._results.published).difference(names))
        self._results.record(names)
        if self._fine is not self._results and (self._fine.replaced or not self._fine.others):
            self._fine.record([])
        return notices


def _set_aside(results: Path, names: set[str]) -> list[str]:
    present = [name for name in names if (results / name).is_file()]
    if not present:
        return []
    for name in present:
        (results / "superseded" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(results / name, results / "superseded" / name)
    return [f"moved {len(present)} files that this config no longer makes to {results / 'superseded'}"]
