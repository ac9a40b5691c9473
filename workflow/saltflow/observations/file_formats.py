"""Opens NetCDF files, DataFrames, and CSV as people and spreadsheets save it, each as one sheet of named fields."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd

from saltflow.conventions import damage, dates
from saltflow.conventions.text import encoding_of
from saltflow.conventions.units import in_si, respelt
from saltflow.errors import InputError, about
from saltflow.geometry.grid import Array
from saltflow.observations import names
from saltflow.observations.names import is_missing

_DELIMITERS = (",", ";", "\t", "|", " ")
_LINES_BEFORE_HEADER, _LINES_TO_MATCH = 200, 20
_PACKED = {b"PK\x03\x04": "a workbook or a zip archive", b"\xd0\xcf\x11\xe0": "a workbook", b"\x1f\x8b": "compressed"}
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_ZONE_LINE = re.compile(r"\btime[ _]?zone\b[\"']?\s*[:=,;\t]\s*[\"']?([\w/]*(?: ?[-+][\d:.]+)?)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Field:
    title: str
    values: Any  # numbers or text, to be sliced as an array is
    dimensions: tuple[str, ...] = ("row",)
    attributes: Mapping[str, Any] = field(default_factory=dict)

    def text(self, attribute: str) -> str:
        return str(self.attributes.get(attribute, "")).strip()

    def listed(self, attribute: str) -> list[str]:
        return self.text(attribute).replace(",", " ").split()

    @property
    def size(self) -> int:
        return math.prod(self.values.shape)

    @cached_property
    def name(self) -> str:
        return names.split(self.title)[0]

    @property
    def labels(self) -> tuple[str, str, str]:
        return self.name, self.text("standard_name"), self.text("long_name")

    @cached_property
    def units(self) -> str:
        return names.plain(self.text("units")) or names.split(self.title)[1]

    def slabs(self) -> Iterator[tuple[int, Array]]:
        """The values, a few million at a time, each with its first index."""
        if not self.dimensions:
            yield 0, np.ma.atleast_1d(self.values[...])
            return
        step = max(1, 2**22 // max(1, math.prod(self.values.shape[1:])))
        for first in range(0, self.values.shape[0], step):
            yield first, self.values[first : first + step]


@dataclass(frozen=True)
class Sheet:
    origin: str  # the file, for messages
    fields: list[Field]
    places: Array | None = None  # of each row, if the fields are columns
    attributes: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()

    @property
    def is_table(self) -> bool:
        return self.places is not None

    @cached_property
    def sizes(self) -> dict[str, int]:
        return {
            name: size for each in self.fields for name, size in zip(each.dimensions, each.values.shape, strict=True)
        }


class _Text:
    """An array of characters as one of strings. `spelt` says that its last dimension runs along each string."""

    def __init__(self, variable: Any, spelt: bool) -> None:
        variable.set_auto_chartostring(False)
        variable.set_auto_mask(False)
        self._variable, self._spelt = variable, spelt
        self.shape = variable.shape[:-1] if spelt else variable.shape

    def __getitem__(self, index: Any) -> Any:
        text = self._variable[index]
        if self._variable.dtype is not str:
            if self._spelt:
                text = np.ascontiguousarray(text).view(f"S{text.shape[-1]}")[..., 0]
            text = np.char.strip(np.char.decode(text, "utf-8", "replace"))
        return np.asarray(text).astype(object)


def _fields(dataset: Any) -> Iterator[Field]:
    variables = dataset.variables.values()
    # Argo and SeaDataNet store a flag as one character, on the dimensions of the value itself.
    axes = {name for variable in variables if variable.dtype != "S1" for name in variable.dimensions}
    for variable in variables:
        values = variable
        if variable.dtype is str or variable.dtype == "S1":
            last = variable.dimensions[-1:]
            values = _Text(variable, variable.dtype == "S1" and variable.size > 0 and not set(last) <= axes)
        elif not isinstance(variable.datatype, np.dtype | netCDF4.EnumType):
            continue
        yield Field(variable.name, values, variable.dimensions[: len(values.shape)], respelt(variable.__dict__))


def _decode(path: Path) -> tuple[str, list[str]]:
    """The text, with a note if a code page had to be guessed."""
    data = path.read_bytes()
    for mark, kind in _PACKED.items():
        if data.startswith(mark):
            raise InputError(f"it is {kind}; save the observations as plain CSV")
    try:
        text, notes = data.decode(encoding_of(data)), []
    except UnicodeDecodeError:
        text = data.decode(errors="surrogateescape").translate(_WESTERN)
        notes = ["it is not UTF-8, and is read as Windows-1252; if names look wrong, save it as UTF-8"]
    return text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a"), notes


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"it cannot be read as CSV ({error}); look for a quote that is not closed") from None


def _meaning(title: str) -> str | None:
    name = names.split(title)[0]
    return names.role_named(name) or names.quantity_named(name)[0]


def _header(lines: list[str]) -> tuple[int, str]:
    """The line and the delimiter that give the most columns that we know, with rows to match below them."""

    def cells(line: str, delimiter: str) -> list[str]:
        return [cell for _, row in _rows([line[:20_000].lstrip("# ")], delimiter) for cell in row]

    def merit(place: tuple[int, str]) -> tuple[bool, int]:
        titles = cells(lines[place[0]], place[1])
        known = {_meaning(title) for title in titles if title[:1].isalpha() or title[:1] in "'\u200b"} - {None}
        if len(known) < 4:
            return False, len(known)
        if lines[place[0]].startswith("#") and any(in_si(title, "velocity") for title in titles):
            return False, 0  # NDBC's units, such as yr, mo and dy, read like titles
        below = (line for line in lines[place[0] + 1 : place[0] + _LINES_TO_MATCH] if line.strip() and line[0] != "#")
        return any(len(cells(line, place[1])) == len(titles) for line in below), len(known)

    # Of equals the first wins, so a comment that lists the columns must lose to the header itself.
    numbers = sorted(range(min(len(lines), _LINES_BEFORE_HEADER)), key=lambda number: lines[number].startswith("#"))
    return max(((number, delimiter) for number in numbers for delimiter in _DELIMITERS), key=merit)


def _states_units(row: list[str], meanings: list[str | None]) -> bool:
    """Servers such as ERDDAP put a row of units under the header."""
    for cell, meaning in zip(row, meanings, strict=True):
        if meaning == "variable" and names.quantity_named(names.key(cell))[0]:
            return False
        offset = meaning in ("time", "date") and ":" in cell and dates.is_zone(cell)
        if meaning not in (None, "station") and re.match(r"[-+\u2212.,]*\d", cell) and cell != "1" and not offset:
            return False
    return any(re.search(r"[^\W\d]|-", cell) for cell, meaning in zip(row, meanings, strict=True) if meaning)


def _read_csv(path: Path) -> Sheet:
    text, notes = _decode(path)
    rest = io.StringIO(text, newline=None)
    del text
    lines = list(islice(rest, _LINES_BEFORE_HEADER + _LINES_TO_MATCH)) or [""]
    first, delimiter = _header(lines)
    lines[first] = lines[first].lstrip("# ")
    rows = _rows(chain(lines[first:], rest), delimiter)
    _, titles = next(rows, (0, []))
    meanings, units = [_meaning(title) for title in titles], [""] * len(titles)
    places, kept, distinct = [], list[str](), dict[str, str]()
    for number, row in rows:
        if not any(row) or row == titles:
            continue
        if row[0].startswith("#") and not is_missing(row[0]):
            # NDBC writes its units as a comment, and a station's name may start like one.
            as_units = not kept and any(in_si(cell, "velocity") for cell in row)
            if len(row) != len(titles) or not (as_units or meanings[0] == "station"):
                continue
            row[0] = row[0].lstrip("# ") if as_units else row[0]
        if any(row[len(titles) :]) or any("\n" in cell and cell.count(delimiter) > 3 for cell in row):
            raise InputError(
                f"line {first + number}: the fields do not match the header's {len(titles)}; "
                f"quote any field that holds {delimiter!r}, and close every quote"
            )
        row = (row + [""] * len(titles))[: len(titles)]
        if not kept and _states_units(row, meanings):
            units = [old if is_missing(new) else new.strip("()[]") for old, new in zip(units, row, strict=True)]
            continue
        places.append(f"line {first + number}")
        kept += map(distinct.setdefault, row, row)  # times, places and names repeat, and are held once
    cells = np.array(kept, dtype=object).reshape(len(places), len(titles))
    zone = _ZONE_LINE.search("".join(lines[:first]))
    shared = {"time_zone": zone[1]} if zone else {}
    fields = [Field(title, cells[:, k], attributes={"units": units[k], **shared}) for k, title in enumerate(titles)]
    return Sheet(str(path), fields, np.array(places, dtype=object), notes=notes)


def _frame_field(title: str, series: pd.Series) -> Field:
    if series.dtype.kind == "f" and series.dtype.itemsize < 8:
        series = series.astype(str)  # the decimal that was meant: 30.4, not 30.399999618
    if series.dtype.kind in "fiu" and _meaning(title) != "station":
        return Field(title, series.to_numpy(float, na_value=np.nan))
    calendar = next((getattr(entry, "calendar", "") for entry in series.dropna().iloc[:1]), "")
    return Field(title, np.array([str(entry) for entry in series], dtype=object), attributes={"calendar": calendar})


def _read_frame(frame: pd.DataFrame) -> Sheet:
    if any(_meaning(str(name)) and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    fields = [_frame_field(str(title), series) for title, series in frame.items()]
    return Sheet(origin_of(frame), fields, np.array([f"row {label}" for label in frame.index], dtype=object))


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (*damage.CLASSIC_MARKS, damage.HDF_MARK)


@contextmanager
def _netcdf(path: Path) -> Iterator[Sheet]:
    """netCDF4 unpacks the values, and masks those that are missing or invalid."""
    try:
        damage.refuse_cut(path)
        with netCDF4.Dataset(path) as dataset:
            yield Sheet(str(path), list(_fields(dataset)), attributes=dataset.__dict__)
    except (OSError, RuntimeError, EOFError, UnicodeError) as error:
        raise InputError(f"it cannot be read as NetCDF: {damage.explained(path, error)}") from None


def origin_of(source: object) -> str:
    return "the DataFrame" if isinstance(source, pd.DataFrame) else str(source)


@contextmanager
def opened(source: Path | pd.DataFrame) -> Iterator[Sheet]:
    """The sheet of a file of any format. An InputError that is raised while it is open gains the file's name."""
    try:
        with about(origin_of(source)):
            if isinstance(source, pd.DataFrame):
                yield _read_frame(source)
            elif is_netcdf(source):
                with _netcdf(source) as sheet:
                    yield sheet
            else:
                yield _read_csv(source)
    except OSError as error:
        raise InputError(f"cannot read the observations in {source}: {error.strerror}") from None
