"""Earlier forecasts, which are kept by date, and their scores."""

import csv
import json
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.conventions.dates import Epoch
from saltflow.delivery.blend import Grids
from saltflow.files import fine, netcdf, table
from saltflow.files.stamp import ATTRIBUTE, Stamp
from saltflow.geometry.grid import Array
from saltflow.model.physics import ETT
from saltflow.system.atomic import atomic_path

KIND = "kept forecast"
_MEANS = "means"  # the folder of what the scores need, on the model's own grid
Scales = Mapping[str, Any] | None


def _in_days(ett: float, scales: Scales) -> str:
    """Or in ett, where there are no units."""
    return f"{round(ett * ETT * scales['time_s'] / 86400 if scales else ett, 6):.12g}"


def _start(ett: float, scales: Scales) -> str:
    if not (scales and scales["start_date"]):
        return _in_days(ett, scales)
    return Epoch(scales["start_date"], scales["calendar"]).shifted(round(ett * ETT * scales["time_s"])).date


def span_of(forecast: Path) -> list[float]:
    """Its first and its last time, in ett."""
    return list(json.loads(netcdf.read_attributes(forecast)["saltflow_settings"])["span_ett"])


def _numbers_of(path: Path) -> str:
    stamp = netcdf.read_attributes(path).get(ATTRIBUTE)
    return Stamp.from_json(stamp).content if stamp else "unstamped"


def keep(
    forecast: Path, folder: Path, settings: Mapping[str, Any], grids: Grids, times: Array, means: Any, variances: Any
) -> None:
    """Copy it. An earlier one from the same start moves to `replaced`, unless its numbers are the same."""
    kept = folder / f"{_start(times[0], settings['scales']).replace(' ', 'T').replace(':', '')}.nc"
    if kept.exists() and (numbers := _numbers_of(kept)) != _numbers_of(forecast):
        (folder / "replaced").mkdir(exist_ok=True)
        kept.replace(folder / "replaced" / f"{kept.stem}_{numbers[:8]}.nc")
    with atomic_path(kept) as partial:
        shutil.copyfile(forecast, partial)
    with netcdf.create(folder / _MEANS / kept.name, KIND, settings, grids.fine) as dataset:
        netcdf.add_coordinate(dataset, "time_ett", times)
        netcdf.add(dataset, "streamfunction", ("time_ett", ...), "mean of the members", means, "f4")
        dimensions = ("time_ett", *list(grids.fine.axes)[:-2])
        netcdf.add(dataset, "variance", dimensions, "of one component of velocity, over all the water", variances)


def _forecasts(folder: Path, grids: Grids, scales: Scales) -> Iterator[tuple[Path, Array]]:
    """With their times. Those of another clock or grid, from before the config changed, can be scored no more."""
    for path in sorted((folder / _MEANS).glob("*.nc")):
        with netcdf.read(path, KIND) as dataset:
            is_alike = dataset["streamfunction"].shape[1:] == grids.fine.shape
            if is_alike and json.loads(dataset.saltflow_settings)["scales"] == scales:
                yield path, dataset["time_ett"][:]


def _errors(path: Path, index: int, outcome: Array, mean_square: Callable[[Array], Array]) -> Array:
    """`[layer, (delivered, persistence, uncertainty)]`"""
    with netcdf.read(path, KIND) as dataset:
        squares = [mean_square(dataset["streamfunction"][each] - outcome) for each in (index, 0)]
        return np.sqrt(np.column_stack([*squares, dataset["variance"][index]]))


def score(path: Path, outcomes: fine.Frames, today_ett: float, grids: Grids, settings: Mapping[str, Any]) -> None:
    """Add to the table in `path` each lead of a forecast beside it whose outcome has come by `today_ett`."""
    scales, known = settings["scales"], np.array([time for time in outcomes if time <= today_ett + 1e-6])
    lead_name, speed = ("lead_days", scales["length_m"] / scales["time_s"]) if scales else ("lead_ett", 1.0)
    columns = ["start", lead_name, "layer", "delivered", "persistence", "uncertainty"]
    earlier = [list(row.values()) for row in table.read(path) if lead_name in row] if path.exists() else []
    rows: list[Sequence[Any]] = [row for row in earlier if row[0] != _start(today_ett, scales)]  # which may be new
    scored, due = {tuple(row[:2]) for row in rows}, defaultdict(list)
    for kept, times in _forecasts(path.parent, grids, scales) if len(known) else ():
        for index, time in enumerate(times[1:], 1):
            key = _start(times[0], scales), _in_days(time - times[0], scales)
            nearest = known[np.abs(known - time).argmin()]
            if key not in scored and abs(nearest - time) < min(settings["near_ett"], (times[1] - times[0]) / 4):
                due[nearest].append((key, kept, index))
    for time, leads in due.items():
        outcome = outcomes[time]()
        for key, kept, index in leads:
            by_layer = speed * _errors(kept, index, outcome, lambda miss: grids.mean_square(miss[None])[0])
            rows += [[*key, layer, *(f"{each:.6g}" for each in errors)] for layer, errors in enumerate(by_layer)]
    with atomic_path(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        in_order = sorted(rows, key=lambda row: (row[0] if ":" in row[0] else float(row[0]), float(row[1])))
        csv.writer(file, lineterminator="\n").writerows([columns, *in_order])
