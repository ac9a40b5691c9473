"""What every stage has in common. A stage is a class, and each of its instances is one job."""

from __future__ import annotations

import json
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

if TYPE_CHECKING:
    from saltflow.campaign.planning.plan import Plan

# Settings that 0.1.0 lacked, each with the value that gives its numbers. At that value a key counts as absent, so
# adding one here reruns nothing. Options of `Method` and `Filter` need no line; see `ensemble.options`.
ADDED_SETTINGS: dict[str, Any] = {
    "height": 1.0,
    "beta": 0.0,
    "precision": "double",
    "scales": None,
    "tracked": False,
    "coarsening": 1.0,
}

Settings: TypeAlias = dict[str, Any]  # of a job, as JSON
# What a job reads, by the name of the script's argument: other jobs' outputs, or the user's own files.
Inputs: TypeAlias = "dict[str, Sequence[Job | Path]]"
STAGES: dict[str, type[Job]] = {}  # by rule, as they are defined; take it from `registry`, which imports them all


@dataclass(frozen=True)
class Cost:
    core_seconds: float
    memory_mb: float = 400  # of all its ranks together
    disk_mb: float = 0.1


@dataclass(frozen=True)
class Launch:
    """How a job runs. Only the engine bears on its numbers."""

    engine: str | None = None
    ranks: int = 1
    threads: int = 1


class _Placeholder(str):
    """In a rule's pattern, it stays as it is where a number would be formatted."""

    def __format__(self, _form: str) -> str:
        return str(self)


@dataclass(frozen=True)
class Job:
    """The fields after `plan` are the rule's wildcards."""

    plan: Plan

    rule: ClassVar[str]
    script: ClassVar[str]
    # A dear stage raises its revision when a release changes its numbers, and is otherwise kept across upgrades.
    # A cheap one has none, and reruns whenever its code differs.
    revision: ClassVar[int | None] = None
    stored_as: ClassVar[str]  # within its folder; a template that may name the wildcards and the rule
    log_name: ClassVar[str] = "{path.stem}"  # the same, within the rule's logs
    in_fine_folder: ClassVar[bool] = False  # which other campaigns may share
    setting_meanings: ClassVar[dict[str, str]] = {}  # for a user, where a setting is not a key of the config
    aids: ClassVar[tuple[str, ...]] = ()  # the roles of inputs that it needs, but that do not bear on its numbers

    def __init_subclass__(cls) -> None:
        if "rule" in vars(cls):
            STAGES[cls.rule] = cls

    @classmethod
    def of(cls, plan: Plan, wildcards: Mapping[str, Any]) -> Self:
        return cls(plan, *(kind(wildcards[name]) for name, kind in _wildcards(cls).items()))

    @classmethod
    def pattern(cls, plan: Plan) -> Self:
        """The job whose paths are the rule's patterns."""
        return cls(plan, *(_Placeholder(f"{{{name}}}") for name in _wildcards(cls)))

    @property
    def folder(self) -> Path:
        return self.plan.fine_folder if self.in_fine_folder else self.plan.results

    @property
    def path(self) -> Path:
        return self.folder / self.stored_as.format(rule=self.rule, **vars(self))

    def outputs(self) -> list[Path]:
        return [self.path]

    @property
    def log(self) -> Path:
        return self.plan.logs / f"{self.rule}/{self.log_name.format(path=self.path, **vars(self))}.log"

    def inputs(self) -> Inputs:
        return {}

    def archived_inputs(self) -> list[Path]:
        """The source's files that it would have to read, but that are gone. The `first` only fixed the clock."""
        read = (item for role, items in self.inputs().items() if role != "first" for item in items)
        return [item for item in read if isinstance(item, Path) and self.plan.is_archived(item)]

    def settings(self) -> Mapping[str, Any]:
        """All else that the numbers depend on, and nothing more, since a change reruns the job."""
        raise NotImplementedError

    def cost(self) -> Cost:
        return Cost(3, 600)

    def launch(self) -> Launch:
        return Launch()

    def arguments(self, threads: int) -> dict[str, Any]:
        """The script's arguments besides its settings."""
        return {role: paths_of(items) for role, items in self.inputs().items()} | {"output": self.path}

    def unimported_code(self) -> tuple[str, ...]:
        """Library files that the script uses, but that its imports and its engine do not show."""
        return ()

    def comparable(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Settings in the form in which two sets are equal if they give the same numbers."""
        return {key: value for key, value in settings.items() if ADDED_SETTINGS.get(key, ...) != value}

    def unstamped(self, stored: Mapping[str, Any]) -> Mapping[str, Any]:
        """The settings that a file of 0.1.0 counts as having."""
        return stored


def _wildcards(stage: type[Job]) -> dict[str, type]:
    kinds = {"int": int, "float": float, "str": str}
    return {field.name: kinds[getattr(field.type, "__name__", str(field.type))] for field in fields(stage)[1:]}


def as_json(settings: Mapping[str, Any]) -> str:
    return json.dumps(settings, sort_keys=True)


def paths_of(items: Iterable[Job | Path]) -> list[Path]:
    return [path for item in items for path in ([item] if isinstance(item, Path) else item.outputs())]


def upstream_first(targets: Iterable[Job], known: Container[Job] = ()) -> Iterator[tuple[Job, Inputs]]:
    """The targets and all that they need, each once and after its inputs, stopping at `known` jobs."""
    pending: list[tuple[Job, Inputs | None]] = [(job, None) for job in targets]
    seen: set[Job] = set()
    while pending:  # a loop, since a chain of segments is too long for recursion
        job, inputs = pending.pop()
        if inputs is not None:
            yield job, inputs
        elif job not in seen and job not in known:
            seen.add(job)
            pending.append((job, inputs := job.inputs()))
            pending += [(item, None) for items in inputs.values() for item in items if isinstance(item, Job)]
