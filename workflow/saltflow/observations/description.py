"""What files of observations hold, in plain words."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from saltflow.errors import InputError
from saltflow.observations import depths, file_formats, opening, quality, roles
from saltflow.observations.reading import as_written
from saltflow.observations.records import Depth, Flags, Request

_UNITS = {"u": "m/s", "v": "m/s", "streamfunction": "m²/s", "height": "m"}
_MOST_LISTED = 12


@dataclass(frozen=True)
class Contents:
    table: pd.DataFrame  # as `open_observations` gives it, but at all depths if none was asked for
    rows: pd.DataFrame  # the same, as the files state them
    needs_depth: bool
    notes: list[str]

    @property
    def axes(self) -> list[str]:
        return ["lon", "lat"] if "lon" in self.table else ["x", "y"]

    @property
    def stations(self) -> pd.DataFrame:
        """Each station's positions in order of time, and whether a value there is `usable`."""
        table = self.table.sort_values(self.table.columns[0], kind="stable")
        usable = (table["rejected"] == "").rename("usable")
        return usable.groupby([table[name] for name in ("station", *self.axes)], sort=False).any().reset_index()


def _is_observed(sheet: file_formats.Sheet) -> bool:
    data, _ = min(roles.observed(sheet).items(), key=lambda pair: pair[1] == "height")
    if str(sheet.attributes.get("featureType", "grid")).lower() != "grid" or len(data.dimensions) < 2:
        return True
    said = " ".join(str(sheet.attributes.get(key, "")) for key in ("title", "source", "instrument", "keywords"))
    if re.search(r"radar|codar|seasonde|\bhfr", said, re.IGNORECASE) or any(map(quality.is_flag, sheet.fields)):
        return True
    known = roles.roles(sheet)
    along = {
        role: {name for field in known if known[field] == role for name in field.dimensions}
        for role in ("time", "x", "y")
    }
    across = {name for name in data.dimensions if sheet.sizes[name] > 1} - along["time"]
    if len(across & (along["x"] | along["y"])) < 2 and (len(across) < 2 or across & along["x"] & along["y"]):
        return bool(along["time"] and along["x"] and along["y"])
    frame = data.values[(0,) * (len(data.dimensions) - 2)]
    return bool(frame.dtype != object and np.ma.count(np.ma.masked_invalid(frame)) < 0.05 * frame.size)


def holds_observations(path: Path) -> bool:
    """Whether it does, and not a model's output. A grid does if it is a radar's, has flags or is nearly empty."""
    try:
        if not file_formats.is_netcdf(path):
            return path.suffix.lower() not in (".data", ".meta", ".nc", ".zip")  # MITgcm's, damaged, or Zarr
        with file_formats.opened(path) as sheet:
            spread = [len([size for size in field.values.shape if size > 1]) for field in sheet.fields]
            return max(spread, default=0) < 2 or _is_observed(sheet)
    except (OSError, InputError):
        return False


def contents(
    files: Any, depth: Depth = None, error_std: float | None = None, flags: Flags = None, calendar: str = "standard"
) -> Contents:
    """The arguments are those of `open_observations`."""
    request = Request(depth, error_std, flags, calendar)
    rows = opening.stated_rows(files, request)
    needs_depth = depth is None and depths.are_mixed(rows[~rows["depth_chosen"]])
    rows = rows if needs_depth else depths.chosen(rows, request)
    return Contents(opening.in_si_units(rows), rows, needs_depth, request.notes)


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _span(found: Contents, usable: pd.DataFrame, axis: str) -> str:
    low, high = usable[axis].min(), usable[axis].max()
    if axis in ("lon", "lat"):
        return f"{axis} {low:.6g} to {high:.6g}"
    stated = (found.rows.loc[usable.index, f"{axis}_units"] != "").all()
    return f"{axis} {low:,.8g} to {high:,.8g} {'m' if stated else '(no unit is stated)'}"


def _extent(found: Contents, usable: pd.DataFrame) -> Iterator[str]:
    times = usable.iloc[:, 0]
    first, last = (f"{end:g}" if isinstance(end, float) else str(end)[:19] for end in (times.min(), times.max()))
    kind = {"M": " UTC", "f": " ett" if times.name == "time_ett" else ", which are not dates"}.get(times.dtype.kind, "")
    yield f"They have {_counted(times.nunique(), 'time')}, from {first} to {last}{kind}."
    named = usable["station"][usable["station"] != ""].unique()
    unnamed = len(usable[usable["station"] == ""].drop_duplicates(found.axes))
    shown = f" ({depths.first_few(named, _MOST_LISTED)})" if len(named) else ""
    spans = " and ".join(_span(found, usable, axis) for axis in found.axes)
    yield f"They come from {_counted(len(named) + unnamed, 'station')}{shown}, at {spans}."
    if usable["depth"].notna().any():
        text = f"They lie at {depths.listed(usable['depth'])}."
        if found.needs_depth:
            text += " Choose one or a range, unless the model has layers: --depth here, and `depth` in a config."
        yield text


def _variables(found: Contents, usable: pd.DataFrame) -> Iterator[str]:
    for variable, own in usable.groupby("variable"):
        stated, unit = found.rows.loc[own.index], _UNITS[str(variable)]
        titles = ", ".join(stated["written_variable"].unique()[:_MOST_LISTED])
        text = f"{variable}, from {titles}: {_counted(len(own), 'value')} from {own['value'].min():.3g} to "
        text += f"{own['value'].max():.3g} {unit}"
        if own["error_std"].notna().any():
            text += f", with a median error of {own['error_std'].median():.3g} {unit}"
        text += "."
        if (stated["value_units"] == "").any():
            text += " They state no units, and are taken as they stand."
        if variable == "height":
            text += " A campaign uses sea level if it knows the Coriolis parameter, and leaves its mean free."
        if lacking := int(own["error_std"].isna().sum()):
            text += f" {lacking:,} of them have no error, so a campaign needs `error_std`."
        yield text


def _rejections(found: Contents) -> Iterator[str]:
    reasons = found.table["rejected"]
    counts = reasons[reasons != ""].value_counts()
    for reason, count in counts.iloc[:_MOST_LISTED].items():
        row = found.rows.iloc[[int(np.argmax(reasons == reason))]]
        written = ", ".join(as_written(row).iloc[0][["time", "x", "y", "variable", "value"]])
        place = f"{Path(row['origin'].iloc[0]).name}, {row['place'].iloc[0]}"
        yield f"Rejected {count:,} for {reason}. The first is {place}: {written}"
    if len(rest := counts.iloc[_MOST_LISTED:]):
        yield f"Rejected {rest.sum():,} more, for {_counted(len(rest), 'other reason')}."


def sentences(found: Contents) -> list[str]:
    usable = found.table[found.table["rejected"] == ""]
    said = [f"These are observations: {_counted(len(found.table), 'value')}, with {len(usable):,} usable."]
    if len(usable):
        said += [*_extent(found, usable), *_variables(found, usable)]
    return [*said, *_rejections(found), *(f"Note: {note}." for note in found.notes)]
