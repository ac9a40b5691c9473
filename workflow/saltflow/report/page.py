"""Fills the report's template. Everything is embedded, so the page opens offline."""

import base64
import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr
import yaml

from saltflow import __version__
from saltflow.ensemble.catalogue import from_settings
from saltflow.files import picture, warnings
from saltflow.products.bootstrap import LEAST_STARTS, Bootstrap
from saltflow.products.claims import FAILS, HOLDS, UNTESTED, Evidence
from saltflow.products.parts import COASTAL_CELLS, ZONES
from saltflow.products.units import Units
from saltflow.report import summary

_PACKAGES = ("snakemake", "numpy", "scipy", "numba", "xarray", "netCDF4", "dask", "scoringrules", "matplotlib")
_INSTANTS = ("until_ett", "first_start_ett", "first_ett", "last_ett")
Rows = Sequence[Mapping[str, str]]


def _embedded(path: Path) -> dict[str, str]:
    return {
        "name": path.name,
        "caption": picture.read_caption(path),
        "format": path.suffix[1:],
        "data": base64.b64encode(path.read_bytes()).decode(),
    }


def _lines(products: Mapping[str, xr.Dataset], attribute: str) -> list[str]:
    lines = (line for each in products.values() for line in each.attrs.get(attribute, "").splitlines())
    return list(dict.fromkeys(lines))


def _coarse_cells(config: Mapping[str, Any]) -> set[int]:
    return {each["cells"] for key in ("ensembles", "assimilations") for each in config.get(key, ())}


def _in_users_times(section: Any, units: Units) -> Any:
    """A config, with each time as a date or a duration. `manifest.json` has it as it ran."""
    if isinstance(section, list):
        return [_in_users_times(each, units) for each in section]
    if not (units.scales and isinstance(section, dict)):
        return section
    shown: dict[str, Any] = {}
    for key, value in section.items():
        if key.endswith("_ett") and value is not None:
            value = (units.instant_text if key in _INSTANTS else units.time_text)(value)
        elif key == "ett_seconds":
            key, value = "eddy_turnover_time", units.time_text(1)
        name = key.removesuffix("_ett")
        if shown.get(name) is None:
            shown[name] = _in_users_times(value, units)
    return shown


def _sentences(settings: Mapping[str, Any], evidence: Evidence) -> dict[str, list[str]]:
    """By the heading under which they stand."""
    entries, config = {entry.name: entry for entry in evidence.entries}, settings["config"]
    headline, lead = settings["headline"]
    said = {"The model alone": summary.of_ensemble(entries[headline], lead, evidence)} if headline else {}
    for key, product in evidence.products.items():
        kind, _, name = key.partition("_")
        if kind == "delivered" and name in entries:
            bootstrap = Bootstrap(config["verification"]["bootstrap_samples"], config["seed"])
            said["Delivered forecast"] = summary.of_delivered(product, entries[name], lead, bootstrap)
        elif kind == "delivered":
            said.setdefault("Delivered outlook", []).extend(summary.of_outlook(product, name))
    return said


def render(
    settings: Mapping[str, Any],
    claims: Rows,
    skill: Rows,
    sections: Mapping[str, Sequence[Path]],
    products: Mapping[str, xr.Dataset] | None = None,
) -> str:
    """The page. The first of `sections` opens it. `products` give the sentences on skill, and the notes."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
    )
    papers = [claim for claim in claims if claim["source"] == "paper"]
    entries, products, units = from_settings(settings), products or {}, Units(settings.get("scales"))
    evidence, warned = Evidence(products, entries, settings["config"], units), _lines(products, warnings.ATTRIBUTE)
    sentences = _sentences(settings, evidence) if products else {}
    said = [text for texts in sentences.values() for text in texts]
    return environment.get_template("page.html").render(
        config=settings["config"],
        starts=settings["starts"],
        until_ett=settings["until_ett"],
        entries=entries,
        units=units,
        sentences=sentences,
        warnings=[warning for warning in warned if warning not in said],
        basin=evidence.basin,
        zones={zone: where for zone, where in ZONES.items() if skill and f"{zone}_crps_over_paper" in skill[0]},
        coastal_cells=COASTAL_CELLS,
        notes=[note for note in _lines(products, "notes") if note not in warned],
        smoothings=[units.length_text(1 / cells) for cells in sorted(_coarse_cells(settings["config"]))],
        is_papers_flow=evidence.is_papers_flow,
        least_starts=LEAST_STARTS,
        papers=papers,
        targets=[claim for claim in claims if claim["source"] != "paper"],
        marks={HOLDS: "holds", FAILS: "fails", UNTESTED: "untested"},
        skill=skill,
        sections={title: [_embedded(path) for path in paths] for title, paths in sections.items()},
        settings_text=yaml.safe_dump(_in_users_times(settings["config"], units), allow_unicode=True),
        versions={"saltflow": __version__, "Python": platform.python_version()}
        | {name: version(name) for name in _PACKAGES},
    )
