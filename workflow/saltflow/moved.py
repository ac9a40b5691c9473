"""Import paths of earlier releases, which keep working. Paths are given without `saltflow.`."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import Any

# Old module or package: where it is now. With several homes, a name is looked for in each in turn.
MODULES: dict[str, tuple[str, ...]] = {
    "atomic": ("system.atomic",),
    "cache": ("system.cache",),
    "calibration": ("calibration.eofs",),
    "campaign.consistency": ("campaign.config.constraints",),
    "campaign.costs": ("campaign.earlier.costs", "campaign.stages.registry"),
    "campaign.fingerprint": ("campaign.state.fingerprint",),
    "campaign.gallery": ("campaign.stages.gallery",),
    "campaign.overlays": ("campaign.config.overlays",),
    "campaign.ownership": ("campaign.state.ownership",),
    "campaign.plan": ("campaign.config.plan", "campaign.stages.calibration"),
    "campaign.provenance": ("campaign.earlier.provenance",),
    "campaign.schema": ("campaign.config.schema", "campaign.config.values", "campaign.config.physics"),
    "campaign.settings": ("campaign.earlier.settings", "campaign.config.schema"),
    "campaign.validation": ("campaign.config.validation",),
    "catalogue": ("ensemble.catalogue",),
    "checks": ("model.checks",),
    "cli": ("campaign.cli",),
    "coarse": ("calibration.coarse",),
    "elliptic": ("model.elliptic",),
    "engines": ("model.engines",),
    "external": ("files.external",),
    "figures": ("report.figures",),
    "fine": ("model.fine",),
    "forecasting": ("ensemble.forecasting",),
    "formula": ("model.formula",),
    "grid": ("model.grid",),
    "hindcast": ("ensemble.hindcast",),
    "job": ("campaign.job",),
    "merge": ("files.merge",),
    "noise": ("ensemble.noise", "calibration.modes"),
    "paths": ("system.paths",),
    "physics": ("model.physics",),
    "schedule": ("model.schedule",),
    "solver": ("model.solver",),
    "stability": ("model.stability",),
    "trajectories": ("calibration.trajectories",),
}
_STILL_PACKAGES = ("calibration",)  # these offer their old names themselves, through `old_names`


def homes_of(old: str) -> list[str]:
    package, _, path = old.partition(".")
    first, _, rest = path.partition(".")
    if package != "saltflow":
        return []
    if path in MODULES:
        return [f"saltflow.{home}" for home in MODULES[path]]
    return [f"saltflow.{MODULES[first][0]}.{rest}"] if first in MODULES and first not in _STILL_PACKAGES else []


def old_names(old: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, which finds each name in the module's new homes."""

    def find(name: str) -> Any:
        # A probe for a submodule must not import the homes, which may be importing this package.
        if name == "__all__" or not (name.startswith("__") or (old in _PACKAGES and find_spec(f"{old}.{name}"))):
            modules = [import_module(home) for home in homes_of(old)]
            if name == "__all__":
                return [each for module in modules for each in vars(module) if not each.startswith("_")]
            for module in modules:
                if hasattr(module, name):
                    return getattr(module, name)
        raise AttributeError(f"module {old!r} has no attribute {name!r}")

    return find


_PACKAGES = {f"saltflow.{name}" for name in _STILL_PACKAGES}


class _OldPaths:
    """Finds and loads an old path. A module that moved whole is the same object under both names."""

    def find_spec(self, name: str, _path: Any = None, _target: Any = None) -> ModuleSpec | None:
        if name in _PACKAGES or not (homes := homes_of(name)) or not (new := find_spec(homes[0])):
            return None
        loader: Any = self
        return ModuleSpec(name, loader, origin=new.origin, is_package=new.submodule_search_locations is not None)

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        first, *others = homes_of(module.__name__)
        if others:
            vars(module)["__getattr__"] = old_names(module.__name__)
        else:
            sys.modules[module.__name__] = import_module(first)

    def get_code(self, name: str) -> CodeType:
        """For `python -m` with an old path."""
        new: Any = find_spec(homes_of(name)[0])
        code: CodeType = new.loader.get_code(new.name)
        return code


def install() -> None:
    # First, or the path finder would load a moved package's modules a second time under their old names.
    sys.meta_path.insert(0, _OldPaths())
