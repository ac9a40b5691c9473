"""Descriptions of a campaign's ensembles, and which of them can be compared."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

COMPARED = ("variance", "members", "cells")
_FITTED: dict[float | str, str] = {"fit": "fitted amplitude", "tracked": "tracked amplitude"}


@dataclass(frozen=True)
class Entry:
    name: str
    parent: str  # whose particles it is made of
    cells: int
    members: int
    variance: float
    noise: str
    start: str
    deconvolve: bool
    amplitude: float | str
    modes: str
    edges: str | None = None  # `given` or `held`, if the basin has open ones

    @property
    def description(self) -> dict[str, Any]:
        """Its fields, for a job's settings."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    @property
    def method(self) -> tuple[Any, ...]:
        return self.noise, self.start, self.deconvolve, self.amplitude, self.modes, self.edges

    @property
    def is_papers(self) -> bool:
        return self.method[:-1] == ("white", "deformed", False, 1.0, "unresolved")

    @property
    def method_label(self) -> str:
        parts = [f"{self.start} start", "no noise" if self.noise == "none" else f"{self.noise} noise"]
        parts += ["deconvolved"] * self.deconvolve + ["residual modes"] * (self.modes == "residual")
        if self.amplitude != 1:
            parts.append(_FITTED.get(self.amplitude, f"amplitude {self.amplitude}"))
        parts += [f"{self.edges} edges"] * bool(self.edges)
        return ", ".join(parts) + " (the paper's)" * self.is_papers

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
