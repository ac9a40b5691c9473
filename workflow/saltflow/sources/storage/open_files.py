"""Keeps files open while several frames are read, and no longer."""

from collections import OrderedDict
from pathlib import Path
from typing import Any, Self

import xarray as xr

from saltflow.conventions import gridded
from saltflow.sources import flow_variables
from saltflow.sources.options import SourceOptions
from saltflow.sources.storage import tiles
from saltflow.sources.storage.tiles import Tile

_MOST_OPEN = 64


class OpenFiles:
    """A re-entrant context manager: leaving the outermost `with` closes the files."""

    def __init__(self, options: SourceOptions) -> None:
        self.options, self._depth = options, 0
        self._checked: set[tuple[Path, str]] = set()
        self._open: OrderedDict[Path, tuple[xr.Dataset, dict[Any, Any]]] = OrderedDict()

    def __enter__(self) -> Self:
        self._depth += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        self._close_all_but(_MOST_OPEN if self._depth else 0)

    def _close_all_but(self, count: int) -> None:
        while len(self._open) > count:
            self._open.popitem(last=False)[1][0].close()

    def _entry(self, path: Path) -> tuple[xr.Dataset, dict[Any, Any]]:
        if path not in self._open:
            self._close_all_but(_MOST_OPEN - 1)
            self._open[path] = gridded.open_file(path, self._checked), {}
        self._open.move_to_end(path)
        return self._open[path]

    def dataset(self, path: Path) -> xr.Dataset:
        return self._entry(path)[0]

    def tile(self, path: Path, name: str, *, by_order: bool = True) -> Tile:
        dataset, known = self._entry(path)
        if name not in known:
            known[name] = tiles.tile(dataset, name, self.options, path, by_order=by_order)
        return known[name]

    def flow(self, path: Path) -> dict[str, tuple[flow_variables.Choice, Tile]]:
        """By role. Swapped axes would show in velocities as divergence, but nothing would show in a streamfunction."""
        dataset, known = self._entry(path)
        if None not in known:
            known[None] = {
                role: (choice, self.tile(path, choice.name, by_order=role != "streamfunction"))
                for role, choice in flow_variables.flow_variables(dataset, self.options).items()
            }
        return known[None]
