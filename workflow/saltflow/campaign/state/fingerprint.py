"""A digest of the code that a job runs, so that changing it reruns that job and no other."""

import ast
import hashlib
from functools import cache
from pathlib import Path

LIBRARY = Path(__file__).resolve().parents[2]


def _module_file(name: str) -> Path | None:
    package, *parts = name.split(".")
    if package != "saltflow" or not parts:
        return None
    path = LIBRARY.joinpath(*parts).with_suffix(".py")
    return path if path.is_file() else None


@cache
def _inspect(path: Path) -> tuple[str, frozenset[Path]]:
    """A file's code without comments, docstrings or layout, and the library files that it imports."""
    if path.suffix != ".py":
        return path.read_text(encoding="utf-8"), frozenset()
    tree, names = ast.parse(path.read_bytes()), []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node, clean=False):
            del node.body[0]
    return ast.unparse(tree), frozenset(filter(None, map(_module_file, names)))


@cache
def fingerprint(script: Path, *loaded_by_name: str | Path) -> str:
    """Covers the script and all that it imports. `loaded_by_name` adds modules or files that imports do not show."""
    extra = (item if isinstance(item, Path) else _module_file(item) for item in loaded_by_name)
    pending, found = [script, *filter(None, extra)], {}
    while pending:
        if (path := pending.pop()) not in found:
            found[path], imports = _inspect(path)
            pending += imports
    return hashlib.sha256("\0".join(sorted(found.values())).encode()).hexdigest()[:16]
