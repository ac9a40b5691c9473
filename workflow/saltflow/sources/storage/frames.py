"""A source's files: they are kept open while frames are read, and which of their tiles make up each frame is listed."""

from collections import Counter, OrderedDict, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from saltflow.conventions import gridded, units
from saltflow.conventions.dates import Epoch
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.flow_variables import ROLES, Choice, flow_variables
from saltflow.sources.options import SourceOptions
from saltflow.sources.storage.tiles import Tile, same_extent, tile_of

MOST_FRAMES = 5_000_000
MOST_FILES = 100_000
_SAME_TIME = 1e-6  # of the mean time between frames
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

    def choices(self, path: Path) -> dict[str, Choice]:
        """The file's flow, by role."""
        dataset, known = self._entry(path)
        if None not in known:
            known[None] = flow_variables(dataset, self.options)
        return known[None]

    def tile(self, path: Path, name: str, position: int = 0, role: str = "") -> Tile:
        """Swapped axes would show in velocities as divergence, but nothing would show in a streamfunction."""
        dataset, known = self._entry(path)
        if name not in known:
            known[name] = tile_of(dataset, name, self.options, path, by_order=role != "streamfunction")
        return replace(known[name], position=position)

    def beside(self, tiles: Sequence[Tile], name: str) -> list[Tile]:
        """Another variable of the same files, at the same time."""
        return [self.tile(tile.path, name, tile.position) for tile in tiles]


@dataclass(frozen=True)
class Frames:
    paths: list[Path]  # those that no frame uses may hold the mesh
    seconds: Array
    files: Array  # [frame, piece]
    positions: Array
    epoch: Epoch | None = None
    notes: list[str] = field(default_factory=list)

    def path_of(self, frame: int) -> Path:
        """The first of the files that hold a frame."""
        return self.paths[self.files[frame, 0]]


@dataclass(frozen=True)
class _Run:
    """One variable of one file."""

    number: int
    role: str
    choice: Choice
    extent: Array
    seconds: Array


def _runs(paths: Sequence[Path], options: SourceOptions, clock: units.Timeline, *, sea_level: bool) -> list[_Run]:
    runs, dated, counts = [], {}, Counter[tuple[str, bytes]]()
    for number, path in enumerate(paths):
        with OpenFiles(options) as open_files:
            for role, choice in open_files.choices(path).items():
                if choice.is_sea_level != sea_level:
                    continue
                tile = open_files.tile(path, choice.name, role=role)
                time, stream = tile.times(), (choice.name, (extent := tile.extent).tobytes())
                counts[stream] += time.size
                if counts[stream] > MOST_FRAMES:
                    raise InputError(
                        f"with {path}, the source has {counts[stream]} frames, and the limit is {MOST_FRAMES}; "
                        "give a shorter period, or thin the frames"
                    )
                try:
                    runs.append(_Run(number, role, choice, extent, clock.seconds(time)))
                except InputError as error:
                    raise InputError(f"{path}: {error}") from None
                own = units.Timeline(ignore_units=options.ignore_units)
                own.seconds(time)
                dated[own.epoch is not None] = path
    if len(dated) == 2:
        raise InputError(f"the times in {dated[True]} are dates, but those in {dated[False]} are not; give all a date")
    return runs


def _explain_absence(paths: Sequence[Path], options: SourceOptions, runs: Sequence[_Run]) -> InputError:
    with gridded.open_file(paths[0]) as dataset:
        for role in ROLES:
            if (name := getattr(options, role)) and all(run.role != role for run in runs):
                gridded.named_variable(dataset, name, paths[0], f"source.{role}")
        names = ", ".join(map(str, dataset.data_vars))
    if runs:
        return InputError(
            f"{paths[runs[0].number]} holds {runs[0].choice.name}, but no file holds the other component; add its file "
            "to source.files, or set source.streamfunction, or source.u and source.v"
        )
    return InputError(
        f"cannot tell which variable of {paths[0]} is the flow; set source.streamfunction, or source.u and source.v, "
        f"from: {names}"
    )


def _best(runs: Sequence[_Run], role: str) -> list[_Run]:
    """The best variable for a role, and those that carry it on under another name. Two of one period would mix."""
    kept: list[_Run] = []
    for choice in sorted({run.choice for run in runs if run.role == role}):
        group = [run for run in runs if (run.role, run.choice) == (role, choice)]
        mine, theirs = (np.concatenate([[], *(run.seconds for run in some)]) for some in (group, kept))
        if not kept or mine.min() >= theirs.max() or mine.max() <= theirs.min():
            kept += group
    return kept


def _streams(runs: Sequence[_Run]) -> list[list[_Run]]:
    """The runs of each role and tile, with the file that began later, as a restart does, last."""
    streams: dict[tuple[str, int], list[_Run]] = defaultdict(list)
    extents: list[Array] = []
    for run in sorted(runs, key=lambda run: (run.seconds.min(), run.number)):
        known = next((k for k, extent in enumerate(extents) if same_extent(extent, run.extent)), len(extents))
        if known == len(extents):
            extents.append(run.extent)
        streams[run.role, known].append(run)
    return list(streams.values())


def scan(paths: Sequence[Path], options: SourceOptions) -> Frames:
    """Reads times and coordinates only. Of a time that was written twice, the later frame is taken."""
    if len(paths) > MOST_FILES:
        raise InputError(
            f"the source has {len(paths)} files, and the limit is {MOST_FILES}; give a shorter period, or join them "
            "along time, as ncrcat does"
        )
    clock = units.Timeline(ignore_units=options.ignore_units)
    found = _runs(paths, options, clock, sea_level=False) or _runs(paths, options, clock, sea_level=True)
    if found and not any(len(run.seconds) for run in found):
        raise InputError(f"{paths[found[0].number]} holds no times")
    found = [run for run in found if len(run.seconds)]
    psi, u, v = (_best(found, role) for role in ROLES)
    if not (psi or (u and v)):
        raise _explain_absence(paths, options, found)
    runs = u + v if u and v and not (psi and psi[0].choice < u[0].choice) else psi
    every = np.sort(np.concatenate([run.seconds for run in runs]))
    seconds = every[np.diff(every, prepend=-np.inf) > _SAME_TIME * np.ptp(every) / len(np.unique(every))]

    streams = _streams(runs)
    files, positions = np.full((2, len(seconds), len(streams)), -1)
    writings = np.zeros(files.shape, np.int32)
    for piece, stream in enumerate(streams):
        for run in stream:
            frames = np.searchsorted(seconds, run.seconds, side="right") - 1
            files[frames, piece], positions[frames, piece] = run.number, np.arange(len(frames))  # the last one stays
            np.add.at(writings[:, piece], frames, 1)
    whole = np.flatnonzero((files >= 0).all(axis=1))
    if not len(whole) or np.ptp(whole) >= len(whole):
        frame = whole[np.argmax(np.diff(whole) > 1)] + 1 if len(whole) else 0
        having, lacking = paths[files[frame].max()], streams[files[frame].argmin()][0]
        raise InputError(
            f"{having} has a frame at {seconds[frame]:.10g} s that {lacking.choice.name} of {paths[lacking.number]} "
            "and its like have not; the files must lie on one grid, and its tiles and components have the same times"
        )

    notes = []
    if left_out := sorted({run.number for run in found} - {run.number for run in runs}):
        names = ", ".join(dict.fromkeys(run.choice.name for run in found if run.number in left_out))
        notes.append(f"Left out {names}, in {len(left_out)} other file(s); source.u and source.v choose.")
    if (repeated := (writings > 1).any(axis=1)).any():
        notes.append(f"{repeated.sum()} times were written more than once; the later frames are used.")
    if len(whole) < len(seconds):
        notes.append(f"Left out {len(seconds) - len(whole)} times at the ends, for which a tile or a component lacks.")
    files, positions, firsts = files[whole], positions[whole], dict[bytes, int]()
    for piece in range(len(streams)):  # u and v may share their files
        firsts.setdefault(files[:, piece].tobytes() + positions[:, piece].tobytes(), piece)
    pieces = list(firsts.values())
    return Frames(list(paths), seconds[whole], files[:, pieces], positions[:, pieces], clock.epoch, notes)
