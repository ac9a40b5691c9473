"""What `saltflow inspect` does with files of observations."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from saltflow.errors import InputError
from saltflow.observations import account
from saltflow.report.figures import stations
from saltflow.system.atomic import atomic_path
from saltflow.system.paths import matching_files

_KEYS = ("depth", "error_std", "flags", "calendar")


def are_observations(patterns: Sequence[str]) -> bool:
    files = matching_files(patterns)
    return bool(files) and all(map(account.holds_observations, files))


def options(keys: Mapping[str, Any]) -> dict[str, Any]:
    """From text such as `10,30` or `[good, suspect]`."""
    if unknown := sorted(keys.keys() - set(_KEYS)):
        raise InputError(f"observations take {', '.join(_KEYS)}, not {', '.join(unknown)}; for a model, add --as flow")
    found: dict[str, Any] = {key: re.split(r"[,:\s]+|(?<=\d)-", text.strip("[] ")) for key, text in keys.items()}
    try:
        if "depth" in keys:
            ends = [float(end) for end in found["depth"]]
            found["depth"] = ends[0] if len(ends) == 1 else ends
        if "error_std" in keys:
            found["error_std"] = float(keys["error_std"])
    except ValueError as error:
        raise InputError(f"depth and error_std take numbers, in m and m/s ({error})") from None
    return found | {key: keys[key] for key in keys.keys() & {"calendar"}}


def findings(patterns: Sequence[str], keys: Mapping[str, Any], figure: Path) -> list[str]:
    found = account.survey(patterns, **options(keys))
    notes = account.sentences(found)
    if found.stations.empty:
        return notes
    try:
        with atomic_path(figure) as partial:
            stations.draw_stations(found.stations).savefig(partial, format=figure.suffix[1:] or "png")
        return [*notes, f"The stations are mapped in {figure}."]
    except (OSError, ValueError) as error:
        return [*notes, f"No map is drawn ({error}); --figure names the file."]
