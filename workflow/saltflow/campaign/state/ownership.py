"""Keeps one config from overwriting another's results, and old products from passing for new ones."""

import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from saltflow.campaign.config.schema import NAMED_LISTS
from saltflow.campaign.planning.plan import Plan
from saltflow.errors import InputError
from saltflow.system.atomic import write_text

MANIFEST = "manifest.json"
_FORMAT_VERSION = 1
_MAY_GROW = ("members", "record_ett", "starts")  # more of these only adds to what is there
_ADDED_KEYS = {"physics.height": 1.0, "physics.beta": 0.0}  # 0.1.0 had no choice
_FINE_KEYS = ("physics.", "fine.", "source")


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _defining_values(plan: Plan) -> dict[str, Any]:
    values = plan.defining_config
    for key in NAMED_LISTS:
        values[key] = {entry["name"]: {k: v for k, v in entry.items() if k != "subsets"} for entry in values[key]}
    values["calibration"]["until_ett"] = plan.until_ett
    return dict(_flatten(values))


def _read(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / MANIFEST).read_text(encoding="utf-8")))
    except (FileNotFoundError, ValueError, TypeError):  # a damaged one is written again
        return {"origin": [], "values": {}, "published": []}


def _replaced(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    changes = []
    implied = {key: value for key, value in _ADDED_KEYS.items() if old and key in new}
    for key, before in (implied | dict(old)).items():
        if key not in new:
            if not key.startswith(NAMED_LISTS) or key.endswith(".name"):
                changes.append(f"{key.removesuffix('.name')}: dropped")
        elif new[key] != before and not (key.endswith(_MAY_GROW) and "hindcast" not in key and new[key] > before):
            changes.append(f"{key}: {json.dumps(before)} -> {json.dumps(new[key])}")
    return changes


def _claims(plan: Plan) -> dict[Path, dict[str, Any]]:
    everything = _defining_values(plan)
    fine = {key: value for key, value in everything.items() if key.startswith(_FINE_KEYS) and key != "fine.record_ett"}
    return {plan.fine_folder: fine, plan.results: everything}


def pending_changes(plan: Plan) -> dict[Path, list[str]]:
    """For the fine run's folder and the results folder, the settings that this plan would replace there."""
    return {folder: _replaced(_read(folder)["values"], values) for folder, values in _claims(plan).items()}


def claim(plan: Plan, origin: list[str], published: Iterable[Path]) -> list[str]:
    """Record that the config files `origin` now own the results, and return notices for the user.

    A config may replace its own results, and add to another's. Replacing another's takes `overwrite: true`.
    """
    claims, notices = _claims(plan), []
    before = {folder: _read(folder) for folder in claims}
    changes = {folder: _replaced(before[folder]["values"], values) for folder, values in claims.items()}
    for folder in reversed(claims):
        if changes[folder] and any(folder.rglob("*.nc")):
            summary = "; ".join(changes[folder][:4]) + ("; ..." if len(changes[folder]) > 4 else "")
            if before[folder]["origin"] != origin and not plan.config.overwrite:
                raise InputError(
                    f"{folder} holds results made with {' '.join(before[folder]['origin']) or 'the default config'}, "
                    f"which this config would replace ({summary}).\n"
                    "Give this one its own `results` folder, or add --config overwrite=true."
                )
            notices.append(f"replacing results in {folder} ({summary})")
    names = sorted(str(path.relative_to(plan.results)) for path in published)
    notices = notices[:1] + _set_aside(plan.results, set(before[plan.results]["published"]).difference(names))
    for folder, values in claims.items():
        # A config that only shares a fine run does not take it over.
        shares = folder != plan.results and before[folder]["values"] and not changes[folder]
        manifest = {
            "format": _FORMAT_VERSION,
            "origin": origin,
            "values": values,
            "published": names * (folder == plan.results),
        }
        if not shares:
            write_text(folder / MANIFEST, json.dumps(manifest, indent=1))
    return notices


def _set_aside(results: Path, names: set[str]) -> list[str]:
    present = [name for name in names if (results / name).is_file()]
    for name in present:
        (results / "superseded" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(results / name, results / "superseded" / name)
    return [f"moved {len(present)} files that this config no longer makes to {results / 'superseded'}"] * bool(present)
