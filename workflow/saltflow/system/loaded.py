"""The source text of each library module as this process loaded it, so that it can say what code it ran."""

import os
import sys
import zlib
from functools import cached_property
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import cache_from_source
from pathlib import Path
from types import ModuleType
from typing import Any

SOURCES: dict[str, bytes] = {}  # by path
# Loaded before this module can step in.
FIRST = [str(Path(__file__).parents[1] / name) for name in ("__init__.py", "system/__init__.py", "system/loaded.py")]


class Loader(SourceFileLoader):
    """Python trusts a .pyc that has its source's time and size. Here a checksum stands in for the time."""

    @cached_property
    def source(self) -> bytes:
        return super().get_data(self.path)

    def get_data(self, path: str) -> bytes:
        return self.source if path == self.path else super().get_data(path)

    def exec_module(self, module: ModuleType) -> None:
        SOURCES[self.path] = self.source
        super().exec_module(module)

    def path_stats(self, path: str) -> Any:
        if not os.access(path, os.W_OK) and not os.access(cache_from_source(path), os.W_OK):
            return super().path_stats(path)  # a site's installation, whose .pyc could not be written again
        return {"mtime": zlib.crc32(self.source), "size": len(self.source)}


class _Finder:
    def find_spec(self, name: str, path: Any = None, _target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.startswith("saltflow.") else None
        if spec and spec.origin and type(spec.loader) is SourceFileLoader:
            spec.loader = Loader(name, spec.origin)
        return spec


def install() -> None:
    SOURCES.update({path: Path(path).read_bytes() for path in FIRST})
    sys.meta_path.insert(0, _Finder())


def checksums() -> dict[str, int]:
    """By module, to compare this process with another."""
    files = {name: getattr(module, "__file__", None) for name, module in list(sys.modules.items())}
    return {name: zlib.crc32(SOURCES[path]) for name, path in files.items() if path in SOURCES and "." in name}


def differing(others: dict[str, int]) -> list[str]:
    """The modules that another process has, and that this one has, or now loads, with other text."""
    for name in others:
        import_module(name)
    own = checksums()
    return [name for name, value in others.items() if own.get(name) != value]
