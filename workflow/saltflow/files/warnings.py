"""What changes the meaning of a result. A product holds such warnings in an attribute, a line each."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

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
