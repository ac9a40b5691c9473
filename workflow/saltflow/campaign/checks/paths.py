"""Paths that Snakemake or the NetCDF library would misread. Neither has a way to escape them."""

import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from saltflow.campaign.planning.plan import Plan
from saltflow.system.paths import matching_files

_MISREADINGS = {
    r"<[a-z][a-z0-9_]*>|[{}]": "Snakemake would take the `{part}` in {path} for a placeholder",
    r"\\|^[A-Za-z]:(?=/|$)": "the NetCDF library would take the `{part}` in {path} for part of a Windows path",
    r"^ ": "the NetCDF library would drop the space that begins `{path}`",
}


def _misreadings(paths: Iterable[Path]) -> Iterator[str]:
    for path, (pattern, cause) in itertools.product(paths, _MISREADINGS.items()):
        if found := re.search(pattern, str(path)):
            yield cause.format(part=found[0], path=path)


def problems(plan: Plan) -> Iterator[str]:
    source = plan.config.source
    folders = {"results": [plan.results], "fine.folder": [plan.fine_folder] * bool(plan.config.fine.folder)}
    files = {"physics": plan.field_files, "source": plan.record.listed if source and not source.clashes else []}
    for index, entry in enumerate(plan.config.assimilations):
        files[f"assimilations[{index}].observations"] = matching_files(entry.observations or [])
    for key, paths in (folders | files).items():
        if cause := next(_misreadings(paths), None):
            fix = "choose another name" if key in folders else "rename it"
            yield f"{key}: {cause}; {fix}, or give the path of a symbolic link to it"
    for key, paths in folders.items():
        if blocker := next((each for path in paths for each in (path, *path.parents) if each.is_file()), None):
            yield f"{key}: {blocker} is a file; name a folder"
