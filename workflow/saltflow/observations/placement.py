"""Whether the stations lie where a user would have meant them to, and if not, the likely cause."""

from collections.abc import Iterator

import numpy as np

from saltflow.conventions.scales import Scales
from saltflow.model.grid import Array
from saltflow.observations import screening
from saltflow.observations.records import Fate, Observations


def _rereadings(x: Array, y: Array, height: float, scales: Scales | None) -> Iterator[tuple[str, Array, Array]]:
    """Each common slip, and the model's positions if it were put right."""
    if scales is None:
        yield "x and y may be swapped", y, x
        return
    if scales.on_the_globe:
        lon, lat = scales.to_degrees(x, y)
        for cause, a, b in (
            ("longitudes west may lack their minus sign", -lon, lat),
            ("latitudes south may lack their minus sign", lon, -lat),
            ("longitude and latitude may be swapped", lat, (lon + 180) % 360 - 180),
        ):
            yield cause, *scales.from_degrees(a, b)
    east_m, north_m = scales.west_m + x * scales.length_m, scales.south_m + y * scales.y_unit_m
    width = scales.length_m
    for cause, a, b in (
        (
            "they may be in basin widths, but a source needs metres",
            scales.west_m + east_m * width,
            scales.south_m + north_m * width,
        ),
        (
            "kilometres may have been given as metres; if so, title the columns `x (km)` and `y (km)`",
            1e3 * east_m,
            1e3 * north_m,
        ),
        ("metres may have been given as kilometres", east_m / 1e3, north_m / 1e3),
        ("x and y may be swapped", north_m, east_m),
        (
            "they may count from the basin's corner, and not along the source's axes",
            east_m + scales.west_m,
            north_m + scales.south_m,
        ),
    ):
        yield cause, (a - scales.west_m) / width, (b - scales.south_m) / scales.y_unit_m


def likely_cause(x: Array, y: Array, height: float, scales: Scales | None) -> str:
    for cause, a, b in _rereadings(x, y, height, scales):
        inside = (a >= 0) & (a <= 1) & (b >= 0) & (b <= height)
        if inside.mean() > 0.8 and (len(a) == 1 or max(np.ptp(a), np.ptp(b)) > 0.02):
            return cause
    if scales is None:
        return "without a source, x and y are in basin widths, from 0 to 1"
    return "check the units of the positions, and that the files are for this basin"


def warning(given: Observations, names: Array, height: float, cells: int, scales: Scales | None) -> str | None:
    """If most stations miss the basin, or all crowd into the space of one coarse cell."""
    inside, outside = given.fate <= Fate.WITHHELD, given.fate == Fate.OUTSIDE_THE_BASIN
    keys = screening.station_keys(given, names)
    within, placed = len(set(keys[inside])), inside | outside
    total = len(set(keys[placed]))
    x, y = given.x[placed], given.y[placed]
    if within < total / 2:
        return f"{total - within} of {total} stations lie outside the basin: {likely_cause(x, y, height, scales)}"
    crowded = within and max(np.ptp(given.x[inside]), np.ptp(given.y[inside])) < 1 / cells
    if crowded and (within > 1 or max(x.max(), y.max()) < 1 / cells):
        who = f"all {within} stations lie within one" if within > 1 else "the only station lies in the corner"
        return f"{who} cell of the {cells}-cell grid: {likely_cause(x, y, height, scales)}"
    return None
