"""The record, in a file's attributes, of the steps that a fast flow had to take in parts."""

from collections.abc import Iterable, Mapping
from typing import Any

from saltflow.files import warnings
from saltflow.model.stability import Watch


def attributes(watch: Watch) -> dict[str, Any]:
    return {name: getattr(watch, name) for name in ("split_steps", "most_substeps", "largest_courant")}


def counts(stored: Mapping[str, Any]) -> tuple[int, int]:
    """The steps that were split, and the most parts of any. Files of 0.1.0, which split none, do not say."""
    return int(stored.get("split_steps", 0)), int(stored.get("most_substeps", 1))


def summary(subject: str, by_file: Iterable[tuple[int, int]], *other_warnings: str) -> dict[str, Any]:
    """The attributes of a product that is made from several files."""
    split, most = zip(*by_file, strict=True)
    note = f"{subject} was too fast for its time step in {sum(split)} steps, each taken in up to {max(most)} sub-steps."
    said = warnings.attributes([note, *other_warnings] if sum(split) else [*other_warnings])
    return {"split_steps": sum(split), "most_substeps": max(most), **said}
