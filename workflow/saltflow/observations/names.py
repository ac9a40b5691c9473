"""What the titles of columns, the names of variables and the words in cells stand for."""

import re
import unicodedata
from functools import lru_cache

from saltflow.conventions import dates
from saltflow.conventions.names import ALONG_COMPASS, ALONG_GRID, STREAMFUNCTION, of_component
from saltflow.conventions.units import UNITLESS

# Each role's spellings. Of two ids in one file, the earlier spelling names the station.
ROLES = {
    "time": "time datetime date_time timestamp t".split(),
    "date": ["date", "yyyymmdd"],
    "clock": "time_of_day clock hhmm hhmmss hh:mm hh:mm:ss".split(),
    "year": "year yyyy yy yr".split(),
    "month": "month mon mo".split(),
    "day": "day dd dy".split(),
    "yearday": "day_of_year doy yearday year_day yday".split(),
    "hour": "hour hours hh hr".split(),
    "minute": "minute minutes min mn mi".split(),
    "second": "second seconds sec ss".split(),
    "mm": ["mm"],  # month or minute
    "zone": "timezone time_zone tz utc_offset".split(),
    "x": "x lon longitude long easting projection_x_coordinate".split(),
    "y": "y lat latitude northing projection_y_coordinate".split(),
    "depth": "depth deph z altitude bin_depth cell_depth sensor_depth instrument_depth nominal_depth".split(),
    "pressure": "pres sea_water_pressure sea_water_pressure_due_to_sea_water pressure".split(),
    "variable": "variable var parameter".split(),
    "value": ["value"],
    "error_std": "error_std errorstd error std sigma standard_error uncertainty".split(),
    "station": (
        "station station_id station_name platform_id platform_code platform_number platform_name platform drifter_id "
        "drifter buoy_id buoy float_id mooring_id mooring trajectory_id trajectory id wmo wmo_id site_code site_id "
        "site instrument_id"
    ).split(),
    "units": ["units", "unit"],
    "rejected": ["rejected"],
}
GEOGRAPHIC = ("lon", "longitude", "long", "lat", "latitude")
POSITION_DIMENSIONS = (*GEOGRAPHIC, "position")  # OceanSITES gives each time a position, but on dimensions so named
NO_UNITS = (*UNITLESS, "ett", "model")
BARE = ("", "1", "-")  # the units of a plain number
_MISSING = {"", "-", "--", "\u2013", "\u2014", ".", "?", "<na>", "#n/a", "#value!", "#div/0!", "#num!", "\\n"}
_MISSING |= set("na n/a n.a. nan -nan nat null none nil missing inf +inf -inf infinity -infinity".split())

_COMPONENT = (
    "{u}|{u}o|{u}cur|(surface_)?" + ALONG_COMPASS + "|" + ALONG_GRID,
    "{ew}ct|v{e}|{u}_?(vel|velocity|current|curr?|comp|component|mean)|(water|current|curr?|vel|velocity)_({u}|{east})"
    "|({east}(ward)?|{zonal})(_water|_current)?_(vel|velocity|current)|{east}ward|surface_" + ALONG_GRID,
    "(surface_)?(geostrophic_|barotropic_)?" + ALONG_COMPASS + "(_assuming_no_tide)?",
)
_OF_CURRENT = "((surface_)?(sea_water_|water_|current_|curr?_)(velocity_)?)?"
# Where a file has one quantity in several spellings, only those of the earliest pattern are read.
_QUANTITIES = {
    "u": [of_component(pattern, "u") for pattern in _COMPONENT],
    "v": [of_component(pattern, "v") for pattern in _COMPONENT],
    "streamfunction": [STREAMFUNCTION],
    "height": [
        r"sea_surface_height(_above_(?!sea_level)\w+)?|water_surface_height_above_reference_datum",
        "height|ssh|adt(_(un)?filtered)?|zos|slev|sea_level|water_level",
        "(sla|ssha)(_(un)?filtered)?|sea_surface_height_above_sea_level",
    ],
    "speed": [f"{_OF_CURRENT}(speed|spd)|hcsp|cspd"],
    "direction to": [
        f"{_OF_CURRENT}(to_direction|dir(ection)?_(to|towards?))|direction_of_sea_water_velocity|hcdt|cdir"
    ],
    "direction from": [f"{_OF_CURRENT}(from_direction|dir(ection)?_from)"],
    "direction": [f"{_OF_CURRENT}dir(ection)?"],
}
MEASURES = {**dict.fromkeys(["u", "v", "speed"], "velocity"), "streamfunction": "streamfunction", "height": "length"}
_UNIT_ENDINGS = {
    r"m_?(per_|p)?s(ec)?(_?1)?": "m/s",
    r"cm_?(per_|p)?s(ec)?(_?1)?": "cm/s",
    r"mm_?(per_|p)?s(ec)?(_?1)?": "mm/s",
    r"k(no)?ts?|kn": "knots",
    r"deg(rees?)?(_?(east|north|true|e|n|t))?|dd": "degrees",
    r"(deg(rees?)?_?)?(west|w)": "degrees_west",
    r"(deg(rees?)?_?south|deg_?s|south)": "degrees_south",
    **{unit: unit for unit in ("m", "km", "cm", "ft", "dbar", "ett")},
}
_TITLE = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]])?", re.DOTALL)
_CLOCK_WORDS = r"(?:date[ _/]?time|timestamp|time|date|hour)"
_ZONED = re.compile(rf"(?P<a>{_CLOCK_WORDS})[\s_,]+(?P<b>.+)|(?P<d>[a-z]+)[ _](?P<c>{_CLOCK_WORDS})", re.IGNORECASE)


def plain(text: str) -> str:
    """Without superscripts, wide brackets or no-break spaces."""
    return unicodedata.normalize("NFKC", text.replace("º", "°")).replace("\u2212", "-")


def key(name: object) -> str:
    return re.sub(r"[\s\-./]+", "_", str(name).strip().strip("#\ufeff\u200b\"'").strip().lower())


def is_missing(text: object) -> bool:
    return str(text).strip().lower() in _MISSING


def role_named(name: str) -> str | None:
    return next((role for role, spellings in ROLES.items() if name in spellings), None)


@lru_cache(4096)
def quantity_named(name: str) -> tuple[str | None, int]:
    """The quantity, and the rank of this spelling of it."""
    for quantity, patterns in _QUANTITIES.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, name):
                return quantity, rank
    return None, 0


@lru_cache(4096)
def split(title: str) -> tuple[str, str]:
    """The name in a title such as `X (km)`, `u_cm_s` or `time_utc`, and the units or the zone that it states."""
    parts = _TITLE.fullmatch(plain(title).strip()[:200])
    assert parts
    name, units = key(parts[1]), (parts[2] or "").strip()
    if role_named(name) or quantity_named(name)[0]:
        return name, units
    if (zoned := _ZONED.fullmatch(parts[1])) and dates.is_zone(zone := zoned["b"] or zoned["d"]):
        return key(zoned["a"] or zoned["c"]), f"{units} {zone}".strip()
    for ending, meaning in _UNIT_ENDINGS.items():
        if found := re.fullmatch(rf"(.+?)_(?:{ending})", name):
            return found[1], units or meaning
    return name, units
