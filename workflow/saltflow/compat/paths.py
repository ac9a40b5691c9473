"""Import paths of earlier releases, which keep working. Paths are given without `saltflow.`."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import Any

from saltflow.system.loaded import Loader


def _moves(old: str, new: str, names: str) -> dict[str, str]:
    """For modules that kept their own names."""
    return {old + name: f"{new}.{name}" for name in names.split()}


# Old module or package: where it went, which may be an old path too. A name is looked for in each home in turn.
MODULES: dict[str, str] = {
    **_moves("", "system", "atomic cache paths"),
    **_moves("", "model", "checks elliptic engines fine formula grid physics schedule solver stability"),
    **_moves("", "calibration", "coarse trajectories"),
    **_moves("", "ensemble", "catalogue forecasting hindcast"),
    **_moves("", "files", "external merge"),
    **_moves("", "campaign", "cli job"),
    "figures": "report.figures",
    "moved": "compat.paths",
    "noise": "ensemble.noise calibration.modes",
    "assimilation.observations": "observations.records",
    "assimilation.screening": "observations.screening",
    "assimilation.stations": "model.waves",
    "files.external": "sources",
    **_moves("files.external.", "sources.conventions", "axes dates dimensions units variables"),
    **_moves("files.external.", "sources.storage", "frames shelf tiles trimming"),
    **_moves("files.external.", "sources.layout", "geometry leaks levels mesh positions staggering walls"),
    "files.observations": "observations",
    **_moves("files.observations.", "observations.formats", "cf dates delimited numbers table"),
    "files.observations.entry": "assimilation.entry",
    "files.observations.rejected": "files.rejected",
    **_moves("campaign.", "campaign.command_line", "accounts inspection"),
    **_moves("campaign.", "campaign.driver", "console interrupt rules run"),
    **_moves("campaign.", "campaign.launch", "boot command environment fork_server job scheduler"),
    **_moves("campaign.", "campaign.config", "overlays plan validation"),
    **_moves("campaign.", "compat", "fingerprint provenance"),
    "campaign.cli": "campaign.command_line.main",
    "campaign.consistency": "campaign.checks.constraints",
    "campaign.costs": "compat.costs campaign.stages.registry",
    "campaign.earlier": "compat",
    "campaign.earlier.paths": "compat.plans",
    "campaign.gallery": "campaign.stages.gallery",
    "campaign.opening": "sources.opening",
    "campaign.ownership": "campaign.state.ownership compat.ownership",
    "campaign.schema": "campaign.config.schema keys.values campaign.config.physics",
    "campaign.session": "campaign.driver.session compat.plans",
    "campaign.settings": "compat.settings campaign.config.schema",
    "campaign.config.constraints": "campaign.checks.constraints campaign.checks.resolution",
    "campaign.config.plan": "compat.plans campaign.planning.plan campaign.stages.calibration",
    "campaign.config.source": "sources.keys campaign.checks.source",
    "campaign.config.source_completion": "campaign.checks.completion",
    "campaign.config.source_survey": "sources.survey sources.flow",
    "campaign.config.source_times": "campaign.planning.source_times",
    "campaign.config.validation": "compat.plans campaign.checks.validation",
    "campaign.config.values": "keys.values",
    "campaign.state.memo": "system.memo",
}
_REGROUPED = {"files.external", "files.observations", "external", "campaign.earlier"}  # their modules lie apart now
# Module of today: the names that it still offers, from compat/retired.py.
RETIRED = {
    "saltflow.calibration.coarse": "FILTERS nesting_ratio smooth deconvolve reconvolve",
    "saltflow.calibration.trajectories": "path_velocity sample",
    "saltflow.ensemble.noise": "rms_vorticity",
    "saltflow.files.truth": "read_forcing",
    "saltflow.report.figures.style": "LEAD_LABEL",
    "saltflow.verification.scores": "energy_spectrum",
}


def homes_of(old: str) -> list[str]:
    """Empty for a path that has not moved."""
    package, *parts = old.split(".")
    for length in range(len(parts) * (package == "saltflow"), 0, -1):
        if homes := MODULES.get(".".join(parts[:length])):
            paths = [".".join([package, home, *parts[length:]]) for home in homes.split()]
            return [final for path in paths for final in homes_of(path) or [path]]
    return []


def _public_names(path: str) -> list[str]:
    return [name for name in vars(import_module(path)) if not name.startswith("_")] + RETIRED.get(path, "").split()


def _names_in(old: str, homes: list[str]) -> Callable[[str], Any]:
    """A module's `__getattr__`, which finds each name in the module's new homes."""

    def find(name: str) -> Any:
        # A probe for a submodule must not import the homes, which may be importing this package.
        is_module = "__path__" in vars(sys.modules[old]) and find_spec(f"{old}.{name}")
        if name == "__all__":
            return [each for home in homes for each in _public_names(home)]
        for home in [] if name.startswith("__") or is_module else homes:
            if hasattr(module := import_module(home), name):
                return getattr(module, name)
        raise AttributeError(f"module {old!r} has no attribute {name!r}")

    return find


class _WithRetiredNames(Loader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = self._find

    def _find(self, name: str) -> Any:
        if name == "__all__":
            return _public_names(self.name)
        if name in RETIRED[self.name].split():
            return getattr(import_module("saltflow.compat.retired"), name)
        raise AttributeError(f"module {self.name!r} has no attribute {name!r}")


class _OldPaths:
    """Finds and loads an old path. A module that moved whole is the same object under both names."""

    def find_spec(self, name: str, path: Any = None, _target: Any = None) -> ModuleSpec | None:
        if name in RETIRED and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _WithRetiredNames(name, spec.origin)
            return spec
        if not (homes := homes_of(name)) or not (new := find_spec(homes[0])):
            return None
        loader: Any = self
        return ModuleSpec(name, loader, origin=new.origin, is_package=new.submodule_search_locations is not None)

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        if len(homes := homes_of(old)) > 1 or old.removeprefix("saltflow.") in _REGROUPED:
            vars(module)["__getattr__"] = _names_in(old, homes)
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
    vars(package)["__getattr__"] = _names_in(package.__name__, ["saltflow.calibration.eofs"])
