"""The digest of a script's code."""

from pathlib import Path

from saltflow.campaign.folders import LIBRARY as LIBRARY
from saltflow.campaign.state.fingerprint import digests_of, module_file
from saltflow.compat.paths import homes_of
from saltflow.files.stamp import digest


def fingerprint(script: Path, *loaded_by_name: str | Path) -> str:
    """Covers the script and all that it imports. `loaded_by_name` adds modules or files that imports do not show."""
    extra = (item if isinstance(item, Path) else module_file([*homes_of(item), item][0]) for item in loaded_by_name)
    return digest(sorted(digests_of([script, *filter(None, extra)]).values()))
