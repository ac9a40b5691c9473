"""Descriptions of a campaign's ensembles, and which of them can be compared."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, astuple, dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal

from saltflow.ensemble.forecasting import MemberOptions
from saltflow.ensemble.options import Bounds, stored_options

COMPARED = ("variance", "members", "cells")
ModeKind = Literal["unresolved", "residual"]
_FITTED: dict[float | str, str] = {"fit": "fitted amplitude", "tracked": "tracked amplitude"}


@dataclass(frozen=True)
class _NameAndSize:
    name: str
    parent: str  # whose particles it is made of
    cells: int
    members: int
    variance: Annotated[float, Bounds(above=0, at_most=1)] = 0.9


@dataclass(frozen=True)
class Entry(MemberOptions, _NameAndSize):
    """An ensemble of a campaign. The config's keys for one follow from these fields."""

    amplitude: Annotated[float | Literal["fit", "tracked"], Bounds(above=0)] = 1.0  # type: ignore[assignment]
    modes: ModeKind = "unresolved"
    edges: str | None = None  # `given`, `held` or `relaxed`, if the basin has open ones or a wind that changes
    _: KW_ONLY
    order: int = 2
    outside: str = "open edges"  # what `edges` applies to

    @property
    def description(self) -> dict[str, Any]:
        """Its fields, for a job's settings."""
        values = stored_options(type(self), vars(self))
        if self.edges is None:
            del values["edges"]
        return values

    @property
    def method(self) -> tuple[Any, ...]:
        """All but its name and its size."""
        return astuple(self)[len(fields(_NameAndSize)) :]

    @property
    def is_papers(self) -> bool:
        papers = type(self)(self.name, self.parent, self.cells, self.members, edges=self.edges, outside=self.outside)
        return self.method == papers.method

    @property
    def method_label(self) -> str:
        parts = [f"{self.start} start", "no noise" if self.noise == "none" else f"{self.noise} noise"]
        if self.deconvolve:
            parts.append("deconvolved")
        if self.modes == "residual":
            parts.append("residual modes")
        if self.amplitude != 1:
            parts.append(_FITTED.get(self.amplitude, f"amplitude {self.amplitude}"))
        added = {each.name for each in fields(self) if each.kw_only} - {"outside"}
        parts += [f"{name} {value}" for name, value in self.description.items() if name in added]
        if self.edges:
            parts.append(f"{self.edges} {self.outside.removeprefix('open ')}")
        label = ", ".join(parts)
        return f"{label} (the paper's)" if self.is_papers else label

    @property
    def size_label(self) -> str:
        return f"{self.cells} cells, {self.variance:.0%} variance, {self.members} members"


def particle_path(folder: Path, start_ett: float, member: int) -> str:
    return f"{folder}/start_{start_ett:.10g}/member_{member}.nc"


def from_settings(settings: Mapping[str, Any]) -> list[Entry]:
    return [Entry(**entry) for entry in settings["catalogue"]]


def differing_in(entries: Iterable[Entry], attribute: str) -> list[Entry]:
    """The first of the largest groups that differ in `attribute` alone, in its order; empty if there is none.

    Where no ensembles of equal size differ in it, their sizes may differ too.
    """
    entries = list(entries)
    for free in ({attribute}, {attribute, "members"}):
        groups: dict[Any, dict[Any, Entry]] = defaultdict(dict)
        for entry in entries:
            others = tuple(getattr(entry, name) for name in COMPARED if name not in free)
            groups[entry.method, others].setdefault(getattr(entry, attribute), entry)
        largest = max(groups.values(), key=len, default={})
        if len(largest) > 1:
            return [largest[value] for value in sorted(largest)]
    return []


def baseline_of(entry: Entry, entries: Sequence[Entry]) -> Entry | None:
    """The first ensemble made by the paper's method on the same grid, and with the same knowledge of open edges."""
    alike = (other for other in entries if (other.cells, other.edges) == (entry.cells, entry.edges))
    return next((other for other in alike if other.is_papers), None)


def one_of_each_method(entries: Iterable[Entry], cells: int) -> list[Entry]:
    first: dict[Any, Entry] = {}
    for entry in entries:
        if entry.cells == cells:
            first.setdefault(entry.method, entry)
    return list(first.values())
