"""The identity of the code that a job runs.

A cheap stage's is a digest of all its code. A dear stage's is its revision, with a digest of whatever has been edited
since the release, so an upgrade keeps its results and an edit does not.
"""

import ast
import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from importlib.util import resolve_name
from itertools import accumulate
from pathlib import Path
from typing import Any

import saltflow
from saltflow.campaign.folders import LIBRARY, SCRIPTS
from saltflow.campaign.stages.job import Job
from saltflow.files.stamp import digest
from saltflow.model.solver import ENGINES
from saltflow.system.memo import working_memo

RELEASED = Path(__file__).with_name("released.json")
Reader = Callable[[Path], bytes]
# What `campaign` decides reaches a job through its settings, which are compared themselves.
_LEFT_OUT = ("campaign", "compat")
_METHOD = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()


def module_files(names: Iterable[str]) -> list[Path]:
    """The files of those modules that count towards a job's code."""
    found = []
    for package, *parts in (name.split(".") for name in names):
        if package == "saltflow" and not (parts and parts[0] in _LEFT_OUT):
            stem = LIBRARY.joinpath(*parts)
            found += [path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()][:1]
    return found


@cache
def _name(path: Path) -> str:
    """The same in a checkout and in a wheel."""
    return str(path.relative_to(LIBRARY)) if path.is_relative_to(LIBRARY) and path.parent != SCRIPTS else path.name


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


def _imported(tree: ast.Module, package: str) -> Iterator[str]:
    """Names that may be modules. Those of the packages above them are implied."""
    yield package
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id == "saltflow":
            yield f"saltflow.{node.attr}"


@cache
def _files_of(name: str) -> list[Path]:
    """Those that importing this name runs."""
    home = name.startswith("saltflow.") and saltflow.HOMES.get(name.removeprefix("saltflow."))
    return module_files(accumulate((f"saltflow.{home}" if home else name).split("."), "{}.{}".format))


def _inspect(path: Path, source: bytes) -> tuple[str, list[str]]:
    """A digest of a file's code without comments, docstrings or layout, and the library files that it imports."""
    if path.suffix != ".py":
        return digest(source.decode()), []
    memo = working_memo("code")
    key = hashlib.sha256(f"{_METHOD} {_name(path)} ".encode() + source).hexdigest()[:20]
    if not (known := memo.recall(key)):
        tree, package = ast.parse(source, path), ".".join(["saltflow", *Path(_name(path)).parts[:-1]])
        names = {name for name in _imported(tree, package) if name.split(".")[0] == "saltflow"}
        known = [digest(_outline(tree)), sorted(names)]
        memo.note(key, known, {})
    return known[0], known[1]


def digests_of(first: Iterable[Path], read: Reader = Path.read_bytes) -> dict[str, str]:
    """Of some files and all that they import."""
    pending, found = list(first), {}
    while pending:
        if (path := pending.pop()) not in found:
            found[path], imports = _inspect(path, read(path))
            pending += [each for name in imports for each in _files_of(name)]
    return {_name(path): value for path, value in found.items()}


def loaded_by_name(job: Job) -> list[Path]:
    """The library files that a job's script uses, but that its imports do not show."""
    of_engine = _files_of(ENGINES[engine])[-1:] if (engine := job.launch().engine) else []
    return of_engine + [LIBRARY / name for name in job.unimported_code()]


@cache
def _released() -> dict[str, str]:
    return dict(json.loads(RELEASED.read_text(encoding="utf-8")))


def identity(files: Iterable[Path], revision: int | None, read: Reader = Path.read_bytes) -> str:
    digests = digests_of(files, read)
    if revision is None:
        return digest(sorted(digests.values()))
    edits = {name: value for name, value in digests.items() if _released().get(name) != value}
    return f"revision {revision}" + (f", edited {digest(edits)}" if edits else "")


def code_identity(job: Job) -> str:
    """Of the code as it is on disk."""
    return identity([SCRIPTS / job.script, *loaded_by_name(job)], job.revision)


def release_table(stages: Iterable[type[Job]]) -> str:
    """What `released.json` must hold for the code as it stands."""
    scripts = [SCRIPTS / stage.script for stage in stages if stage.revision is not None]
    digests = digests_of([*scripts, *module_files(ENGINES.values())])
    return json.dumps(digests, indent=1, sort_keys=True) + "\n"
