"""Keeps one config from replacing another's results, and old products from passing for new ones.

A results folder belongs to the config that filled it, and each ensemble or filter to the one that added it. A fine
run belongs to the results folder for which it was made. Only an owner, or `overwrite: true`, may replace or delete.
"""

import json
import os
import shutil
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.state import changes
from saltflow.errors import InputError
from saltflow.system.atomic import write_text

MANIFEST = "manifest.json"
_FORMAT_VERSION = 1
_FINE_KEYS = ("physics.", "fine.", "source")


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


class _Claim:
    """A config's standing in one folder."""

    def __init__(self, folder: Path, values: dict[str, Any], origin: list[str], known_by: Iterable[Path | str]) -> None:
        try:
            stored = dict(json.loads((folder / MANIFEST).read_text(encoding="utf-8")))
            owners = [_Owner(**each) for each in stored.get("owners", [])]
        except (FileNotFoundError, ValueError, TypeError):  # a damaged one is written again
            stored, owners = {}, []
        self.folder, self.values, self.published = folder, values, stored.get("published", [])
        self._before = stored.get("values", {})
        if self._before and not owners:
            beside_its_results = folder.name == "fine" and (folder.parent / MANIFEST).exists()
            owners = [
                _Owner(stored["origin"], None, [".."] if beside_its_results else None, changes.parts(self._before))
            ]
        paths = [os.path.realpath(path) for path in known_by]
        self._own = _Owner(origin, paths, [os.path.relpath(path, folder.resolve()) for path in paths])
        self._own.parts = [part for owner in owners if owner.is_same(self._own) for part in owner.parts]
        self._is_empty = not any(folder.rglob("*.nc"))
        self.others = [] if self._is_empty else [owner for owner in owners if not owner.is_same(self._own)]
        self.replaced = changes.replaced(self._before, values)

    def _in_the_way(self) -> list[_Owner]:
        touched = {changes.part_of(key, self._before) for key in self.replaced}
        return [owner for owner in self.others if changes.WHOLE in touched or touched.intersection(owner.parts)]

    def refusal(self, owner: _Owner, deed: str) -> InputError:
        return InputError(
            f"{self.folder} holds results made with {' '.join(owner.origin) or 'the default config'}, "
            f"which this config would {deed}.\nGive this one its own `results` folder, or add --config overwrite=true."
        )

    def check(self, *, overwrite: bool) -> list[str]:
        lines = list(self.replaced.values())
        summary = "; ".join(lines[:4]) + "; ..." * (len(lines) > 4)
        if (blocking := self._in_the_way()) and not overwrite:
            raise self.refusal(blocking[0], f"replace ({summary})")
        return [f"replacing results in {self.folder} ({summary})"] if lines and not self._is_empty else []

    def record(self, published: list[str]) -> None:
        others, parts = [] if self._in_the_way() else self.others, changes.parts(self.values)
        added = changes.added(self._before, self.values) if others else parts
        self._own.parts = [part for part in parts if part in {*self._own.parts, *added}]
        owners = [*others, *[self._own] * bool(self._own.parts)]
        manifest = {"format": _FORMAT_VERSION, "origin": owners[0].origin, "values": self.values}
        manifest |= {"published": published, "owners": [*map(asdict, owners)]}
        write_text(self.folder / MANIFEST, json.dumps(manifest, indent=1))


class Ownership:
    """`origin` names the config files."""

    def __init__(self, plan: Plan, origin: list[str]) -> None:
        everything = changes.defining_values(plan)
        fine = {key: value for key, value in everything.items() if key.startswith(_FINE_KEYS)}
        del fine["fine.record_ett"]
        self._overwrite = plan.config.overwrite
        self._results = _Claim(plan.results, everything, origin, origin)
        shared = plan.fine_folder != plan.results
        self._fine = _Claim(plan.fine_folder, fine, origin, [plan.results]) if shared else self._results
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

    def check(self) -> list[str]:
        """Refuses to replace another's results. Returns notices for the user."""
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
    for name in present:
        (results / "superseded" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(results / name, results / "superseded" / name)
    return [f"moved {len(present)} files that this config no longer makes to {results / 'superseded'}"] * bool(present)
