"""Paths that Snakemake would read as patterns. It has no way to escape either kind."""

import re
from collections.abc import Iterator

from saltflow.campaign.planning.plan import Plan

_PLACEHOLDER = re.compile(r"<[a-z][a-z0-9_]*>|[{}]")  # a path variable, or part of a wildcard


def problems(plan: Plan) -> Iterator[str]:
    """Observations are not among these, since their paths never reach Snakemake's rules."""
    source = plan.config.source
    folders = {"results": [plan.results], "fine.folder": [plan.fine_folder] * bool(plan.config.fine.folder)}
    files = {"physics": plan.field_files, "source": plan.record.listed if source and not source.clashes else []}
    for key, paths in (folders | files).items():
        if found := next(filter(None, (_PLACEHOLDER.search(str(path)) for path in paths)), None):
            fix = "choose another name" if key in folders else "rename it"
            yield (
                f"{key}: Snakemake would take the `{found[0]}` in {found.string} for a placeholder; {fix}, or give "
                "the path of a symbolic link to it"
            )
    for key, paths in folders.items():
        if blocker := next((each for path in paths for each in (path, *path.parents) if each.is_file()), None):
            yield f"{key}: {blocker} is a file; name a folder"
