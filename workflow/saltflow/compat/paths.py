"""Import paths of earlier releases, which keep working. moved.txt lists them, without `saltflow.`."""

import sys
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from saltflow.system.loaded import Loader


def _read_moves() -> tuple[dict[str, list[str]], dict[str, dict[str, str]]]:
    """By old module: its next homes, and each name that it has lost, with its new place as `module:name`."""
    modules: dict[str, list[str]] = {}
    names: dict[str, dict[str, str]] = {}
    for line in Path(__file__).with_name("moved.txt").read_text(encoding="utf-8").splitlines():
        if not line or line.startswith("#"):
            continue
        old, *new = line.split()
        module, _, name = old.partition(":")
        if name:
            names.setdefault(module, {})[name] = new[0]
        else:
            modules[module] = new
    return modules, names


MODULES, NAMES = _read_moves()
_PREFIX = "saltflow."
_REGROUPED = {path.rpartition(".")[0] for path in MODULES}  # packages whose modules may lie apart now


def _next_homes(path: str) -> list[str]:
    """Where one move took a module, or the package that held it."""
    parts = path.split(".")
    for length in range(len(parts), 0, -1):
        if homes := MODULES.get(".".join(parts[:length])):
            return [".".join([home, *parts[length:]]) for home in homes]
    return []


def _trail(path: str) -> Iterator[str]:
    """A path, and every later one of its code."""
    yield path
    for home in _next_homes(path):
        yield from _trail(home)


def homes_of(old: str) -> list[str]:
    """The modules that now hold a module's code, in full. Empty for a path that has not moved."""
    if not old.startswith(_PREFIX):
        return []
    _, *later = _trail(old.removeprefix(_PREFIX))
    return list(dict.fromkeys(_PREFIX + path for path in later if not _next_homes(path)))


def _lost_names(module: str) -> dict[str, str]:
    latest_first = reversed(list(_trail(module.removeprefix(_PREFIX))))
    return {name: place for path in latest_first for name, place in NAMES.get(path, {}).items()}


def _finder_of_names(module: ModuleType, homes: list[str]) -> Callable[[str], Any]:
    """A module's `__getattr__`, which finds the names that it has lost, and any others in its new `homes`."""
    old = module.__name__
    lost = _lost_names(old)

    def find(name: str) -> Any:
        if name == "__all__":
            holders = [module, *map(import_module, homes)]
            return [*(each for holder in holders for each in vars(holder) if not each.startswith("_")), *lost]
        if name in lost:
            home, new_name = lost[name].split(":")
            return getattr(import_module(_PREFIX + home), new_name)
        # A probe for a submodule must not import the homes, which may be importing this package.
        is_submodule = "__path__" in vars(module) and find_spec(f"{old}.{name}")
        if not name.startswith("__") and not is_submodule:
            for holder in map(import_module, homes):
                if hasattr(holder, name):
                    return getattr(holder, name)
        raise AttributeError(f"module {old!r} has no attribute {name!r}")

    return find


class _WithLostNames(Loader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = _finder_of_names(module, [])


class _OldPaths:
    """Finds and loads an old path. A module that moved whole is the same object under both names."""

    def find_spec(self, name: str, path: Any = None, _target: Any = None) -> ModuleSpec | None:
        if homes := homes_of(name):
            if not (new := find_spec(homes[0])):
                return None
            loader: Any = self
            is_package = new.submodule_search_locations is not None or self._is_regrouped(name)
            return ModuleSpec(name, loader, origin=new.origin, is_package=is_package)
        has_lost_names = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in NAMES
        if has_lost_names and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _WithLostNames(name, spec.origin)
            return spec
        return None

    def _is_regrouped(self, name: str) -> bool:
        return not _REGROUPED.isdisjoint(_trail(name.removeprefix(_PREFIX)))

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        homes = homes_of(old)
        if len(homes) > 1 or self._is_regrouped(old) or _lost_names(old) != _lost_names(homes[0]):
            vars(module)["__getattr__"] = _finder_of_names(module, homes)
        else:
            sys.modules[old] = import_module(homes[0])

    def get_code(self, name: str) -> CodeType:
        """For `python -m` with an old path."""
        new: Any = find_spec(homes_of(name)[0])
        code: CodeType = new.loader.get_code(new.name)
        return code


def install() -> None:
    # First, or the path finder would load a moved package's modules a second time under their old names.
    sys.meta_path.insert(0, _OldPaths())
    package = import_module("saltflow.calibration")  # which was a module
    vars(package)["__getattr__"] = _finder_of_names(package, ["saltflow.calibration.eofs"])
