"""What changes the meaning of a result, as a file's attributes: warnings, a line each, and the split steps."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import netCDF4

ATTRIBUTE = "warnings"


def attributes(warnings: Iterable[str], notes: Iterable[str] = ()) -> dict[str, str]:
    """A product's `notes` are all that the report says of it, so they end with its warnings."""
    lines = [" ".join(warning.splitlines()) for warning in warnings]
    texts = {"notes": "\n".join([*notes, *lines]), ATTRIBUTE: "\n".join(lines)}
    return {name: text for name, text in texts.items() if text}


def of(paths: Iterable[Path | str]) -> list[str]:
    """The warnings of these products, each once. Files that are absent, or are not NetCDF, have none."""
    found = []
    for path in paths:
        with suppress(OSError), netCDF4.Dataset(Path(path).absolute()) as dataset:
            found += dataset.__dict__.get(ATTRIBUTE, "").splitlines()
    return list(dict.fromkeys(found))


def substep_counts(stored: Mapping[str, Any]) -> tuple[int, int]:
    """The steps that were split, and the most parts of any. Files of 0.1.0, which split none, do not say."""
    return int(stored.get("split_steps", 0)), int(stored.get("most_substeps", 1))


def substep_summary(subject: str, by_file: Iterable[tuple[int, int]], *other_warnings: str) -> dict[str, Any]:
    """The attributes of a product that is made from several files. Splitting a step is safe, so it is only noted."""
    counts, parts = zip(*by_file, strict=True)
    split, most = sum(counts), max(parts)
    note = f"{subject} was too fast for its time step in {split} steps, each safely taken in up to {most} sub-steps."
    return {"split_steps": split, "most_substeps": most, **attributes(other_warnings, [note] if split else [])}
