"""The identity of the code that a job runs.

A cheap stage's is a digest of all its code. A dear stage's is its revision, with a digest of whatever has been edited
since the release, so an upgrade keeps its results and an edit does not.
"""

import ast
import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from saltflow.campaign.folders import LIBRARY, SCRIPTS
from saltflow.campaign.stages.job import Job
from saltflow.files.stamp import digest
from saltflow.model.solver import ENGINES

RELEASED = Path(__file__).with_name("released.json")


def module_file(name: str) -> Path | None:
    package, *parts = name.split(".")
    # What `campaign` decides reaches a job through its settings, which are compared themselves.
    if package != "saltflow" or not parts or parts[0] == "campaign":
        return None
    path = LIBRARY.joinpath(*parts).with_suffix(".py")
    return path if path.is_file() else None


def _is_docstring(item: Any) -> bool:
    inner = item.value if isinstance(item, ast.Expr) else None
    return isinstance(inner, ast.Constant) and isinstance(inner.value, str)


def _outline(node: Any) -> Any:
    """A syntax tree as plain data. Empty fields are left out, since Python versions differ in which they have."""
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):
        return ["f", *(_outline(part) for part in node.values if getattr(part, "value", None) != "")]
    if isinstance(node, list):
        return [_outline(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.AST):
        parts = {name: _outline(value) for name, value in ast.iter_fields(node) if value and name != "ctx"}
        return [type(node).__name__, parts]
    return node


@cache
def _inspect(path: Path, _version: tuple[int, int]) -> tuple[str, frozenset[Path]]:
    """A digest of a file's code without comments, docstrings or layout, and the library files that it imports."""
    if path.suffix != ".py":
        return digest(path.read_text(encoding="utf-8")), frozenset()
    tree, names = ast.parse(path.read_bytes(), path), []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return digest(_outline(tree)), frozenset(filter(None, map(module_file, names)))


def digests_of(first: Iterable[Path]) -> dict[str, str]:
    """Of some files and all that they import, by names that are the same in a checkout and in a wheel."""
    pending, found = list(first), {}
    while pending:
        if (path := pending.pop()) not in found:
            status = path.stat()
            found[path], imports = _inspect(path, (status.st_ctime_ns, status.st_size))
            pending += imports
    return {
        str(path.relative_to(LIBRARY)) if path.is_relative_to(LIBRARY) and path.parent != SCRIPTS else path.name: value
        for path, value in found.items()
    }


def _code_files(job: Job) -> list[Path]:
    engine = job.launch().engine
    engine_file = module_file(ENGINES[engine]) if engine else None
    return [SCRIPTS / job.script, *filter(None, [engine_file]), *(LIBRARY / name for name in job.unimported_code())]


@cache
def _released() -> dict[str, str]:
    return dict(json.loads(RELEASED.read_text(encoding="utf-8")))


def code_identity(job: Job) -> str:
    digests = digests_of(_code_files(job))
    if job.revision is None:
        return digest(sorted(digests.values()))
    edits = {name: value for name, value in digests.items() if _released().get(name) != value}
    return f"revision {job.revision}" + (f", edited {digest(edits)}" if edits else "")


def release_table(stages: Iterable[type[Job]]) -> str:
    """What `released.json` must hold for the code as it stands."""
    scripts = [SCRIPTS / stage.script for stage in stages if stage.revision is not None]
    return (
        json.dumps(digests_of([*scripts, *filter(None, map(module_file, ENGINES.values()))]), indent=1, sort_keys=True)
        + "\n"
    )
