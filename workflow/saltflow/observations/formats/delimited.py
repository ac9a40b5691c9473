"""CSV files as people and spreadsheets save them, and DataFrames."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.observations.formats.numbers import is_missing
from saltflow.observations.formats.table import Table, column_named, find_columns, variable_named

_DELIMITERS = (",", ";", "\t", "|", " ")
_LINES_BEFORE_HEADER = 200
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PACKED = {b"PK\x03\x04": "a workbook or a zip archive", b"\xd0\xcf\x11\xe0": "a workbook", b"\x1f\x8b": "compressed"}


def _decode(path: Path) -> str:
    data = path.read_bytes()
    for mark, kind in _PACKED.items():
        if data.startswith(mark):
            raise InputError(f"{path} is {kind}; save the observations as plain CSV")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:4]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = "".join(map(_legacy_line, data.splitlines(keepends=True)))
    return text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")


def _legacy_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")  # a wrong code page can garble only a station's name


def _rows(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, [cell.strip() for cell in row]


def _header(lines: list[str]) -> tuple[int, str]:
    """The line and the delimiter that give the most columns that we know."""

    def known(place: tuple[int, str]) -> int:
        line = lines[place[0]][:2000].lstrip("# ")
        return len({column_named(title)[0] for _, row in _rows([line], place[1]) for title in row} - {None})

    # Of equals the first wins, so a comment that lists the columns must lose to the header itself.
    numbers = sorted(range(min(len(lines), _LINES_BEFORE_HEADER)), key=lambda number: lines[number].startswith("#"))
    return max(((number, delimiter) for number in numbers for delimiter in _DELIMITERS), key=known)


def read_csv(path: Path) -> Table:
    lines = list(io.StringIO(_decode(path), newline=None)) or [""]
    try:
        first, delimiter = _header(lines)
        lines[first] = lines[first].lstrip("# ")
        (_, titles), *rows = [*_rows(lines[first:], delimiter)]
    except csv.Error as error:
        raise InputError(f"cannot read {path} as CSV ({error}); look for a quote that is not closed") from None
    found = find_columns(titles, str(path))
    units = {name: stated for name, (_, stated) in found.items()}
    places, kept = [], list[list[str]]()
    for number, row in rows:
        named_first = found.get("station", (1,))[0] == 0 and len(row) == len(titles)
        if not any(row) or row == titles or (row[0].startswith("#") and not (is_missing(row[0]) or named_first)):
            continue
        if any(row[len(titles) :]) or any(cell.count(delimiter) > 3 and "\n" in cell for cell in row):
            raise InputError(
                f"{path}, line {first + number}: the fields do not match the header's {len(titles)}; "
                f"quote any field that holds {delimiter!r}, and close every quote"
            )
        row += [""] * (len(titles) - len(row))
        if not kept and _states_units({name: row[index] for name, (index, _) in found.items()}):
            units |= {name: row[index].strip("()[]") for name, (index, _) in found.items() if row[index]}
            continue
        places.append(f"line {first + number}")
        kept.append(row)
    columns = {name: np.array([row[index] for row in kept], dtype=object) for name, (index, _) in found.items()}
    return _table(str(path), places, columns, units)


def _states_units(row: dict[str, str]) -> bool:
    """Servers such as ERDDAP put a row of units under the header."""
    numeric = any(re.match(r"[-+\u2212.,]*\d", row[name]) and row[name] != "1" for name in ("x", "y", "time", "value"))
    return not numeric and (is_missing(row["variable"]) or (row["x"] != "1" and not variable_named(row["variable"])))


def _table(origin: str, places: list[str], columns: dict[str, Any], units: dict[str, str]) -> Table:
    stated = {name: np.full(len(places), text, dtype=object) for name, text in units.items() if text}
    if "units" in columns:
        stated["value"] = np.array(["" if is_missing(text) else str(text) for text in columns.pop("units")], object)
    return Table(origin, places, columns, stated)


def read_frame(frame: Any) -> Table:
    if any(column_named(name)[0] and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    found = find_columns(frame.columns, "the DataFrame")
    columns = {}
    for name, (index, _) in found.items():
        series = frame.iloc[:, index]
        if series.dtype.kind == "f" and series.dtype.itemsize < 8:
            series = series.astype(str)  # the decimal that was meant: 30.4, not 30.399999618
        numeric = series.dtype.kind in "fiu" and name != "station"
        columns[name] = series.to_numpy(float, na_value=np.nan) if numeric else series.map(str).to_numpy(object)
    units = {name: stated for name, (_, stated) in found.items()}
    return _table("the DataFrame", [f"row {label}" for label in frame.index], columns, units)
