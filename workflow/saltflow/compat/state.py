"""Fingerprints and ownership, as the functions that earlier releases had."""

from collections.abc import Iterable
from pathlib import Path

from saltflow.campaign.folders import LIBRARY as LIBRARY
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.state.fingerprint import digests_of, module_files
from saltflow.campaign.state.ownership import Ownership
from saltflow.compat.paths import homes_of
from saltflow.files.stamp import digest


def fingerprint(script: Path, *loaded_by_name: str | Path) -> str:
    """Covers the script and all that it imports. `loaded_by_name` adds modules or files that imports do not show."""
    files = [item for item in loaded_by_name if isinstance(item, Path)]
    modules = [(homes_of(item) or [item])[0] for item in loaded_by_name if isinstance(item, str)]
    return digest(sorted(digests_of([script, *files, *module_files(modules)]).values()))


def pending_changes(plan: Plan) -> dict[Path, list[str]]:
    """For the fine run's folder and the results folder, the settings that this plan would replace there."""
    return Ownership(plan, []).pending_changes


def claim(plan: Plan, origin: list[str], published: Iterable[Path]) -> list[str]:
    return Ownership(plan, origin).claim(published)


def refuse_untraceable_changes(plan: Plan) -> None:
    """Refuses nothing: files carry their own record, so every change can be traced."""
