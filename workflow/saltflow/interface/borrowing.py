"""Lets a run use a finished campaign's files without changing any."""

import glob
import json
import os
from pathlib import Path
from typing import Any

from saltflow.campaign.config.schema import NAMED_LISTS
from saltflow.campaign.state.ownership import MANIFEST
from saltflow.errors import InputError
from saltflow.system import checksums

_NOT_LENT = {MANIFEST, ".lock", ".saltflow", ".snakemake", "logs"}


def _config(values: dict[str, Any]) -> dict[str, Any]:
    """From a manifest's dotted keys. The name of an ensemble or a filter may hold dots too."""
    entries = {key.removesuffix(".name"): dict[str, Any]() for key in values if key.endswith(".name")}
    config: dict[str, Any] = {name: [entries[key] for key in entries if key.startswith(name)] for name in NAMED_LISTS}
    for key, value in values.items():
        entry = max((each for each in entries if key.startswith(f"{each}.")), key=len, default="")
        *sections, name = key.removeprefix(f"{entry}.").split(".")
        section = entries.get(entry, config)
        for each in sections:
            section = section.setdefault(each, {})
        section[name] = value
    config["fine"].pop("wording", None)  # which is no key
    return config


def lend(results: Path, scratch: Path) -> tuple[Path, list[str]]:
    """Fill `scratch` with links to the results. A job replaces a file by a rename, so it replaces only the link.

    Returns the folder from which the config's relative paths lead to its files, and the arguments that run it.
    """
    if not (manifest := checksums.read_json(results / MANIFEST)):
        raise InputError(f"{results / MANIFEST} is damaged; repeat the campaign's own command, which writes it again")
    for folder, folders, names in os.walk(results, followlinks=True):
        folders[:] = set(folders) - _NOT_LENT
        (copy := scratch / Path(folder).relative_to(results)).mkdir(exist_ok=True)
        for name in set(names) - _NOT_LENT:
            (copy / name).symlink_to(Path(folder, name))
    values, own = manifest["values"], scratch / "borrowed.json"
    own.write_text(json.dumps(_config(values) | {"results": str(scratch)}))
    configs = [Path(name) for owner in manifest.get("owners", []) for name in owner["absolute"] or ()]
    named = [values[key] or () for key in values if key.endswith((".file", ".files", ".mesh", ".observations"))]
    patterns = [name for each in named for name in ([each] if isinstance(each, str) else each)]
    places = [scratch, results, *results.parents, *(up for path in configs for up in path.parents), Path.cwd()]
    home = max(places, key=lambda place: sum(bool(glob.glob(each, root_dir=place)) for each in patterns))
    # Only the config files say where a fine run lies that is kept elsewhere.
    return home, ["--configfile", *map(str, [] if (results / "fine").exists() else configs), str(own)]
