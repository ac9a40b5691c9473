"""Fills the report's template. Everything is embedded, so the page opens offline."""

import base64
import platform
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr
import yaml

from saltflow import __version__
from saltflow.ensemble.catalogue import from_settings
from saltflow.files import picture
from saltflow.report.headline import skill_sentence
from saltflow.report.units import Units
from saltflow.verification.bootstrap import LEAST_STARTS
from saltflow.verification.evidence import FAILS, HOLDS, UNTESTED, Evidence

_PACKAGES = ("snakemake", "numpy", "scipy", "numba", "xarray", "netCDF4", "dask", "scoringrules", "matplotlib")
Rows = Sequence[Mapping[str, str]]


def _embedded(path: Path) -> dict[str, str]:
    return {
        "name": path.name,
        "caption": picture.read_caption(path),
        "format": path.suffix[1:],
        "data": base64.b64encode(path.read_bytes()).decode(),
    }


def render(
    settings: Mapping[str, Any],
    claims: Rows,
    skill: Rows,
    sections: Mapping[str, Sequence[Path]],
    products: Mapping[str, xr.Dataset] | None = None,
) -> str:
    """The first of `sections` opens the page. `products` give the sentence on skill and the notes."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
    )
    papers = [claim for claim in claims if claim["source"] == "paper"]
    entries, products, units = from_settings(settings), products or {}, Units(settings.get("scales"))
    name, lead = settings.get("headline") or (entries[0].name, 1)
    headline = next((entry for entry in entries if entry.name == name), None)
    notes = (line for each in products.values() for line in each.attrs.get("notes", "").splitlines())
    return environment.get_template("page.html").render(
        config=settings["config"],
        starts=settings["starts"],
        until_ett=settings["until_ett"],
        entries=entries,
        units=units,
        sentence=skill_sentence(headline, entries, lead, products, units) if products and headline else "",
        notes=list(dict.fromkeys(notes)),
        is_papers_flow=Evidence(products, entries, settings["config"]).is_papers_flow,
        least_starts=LEAST_STARTS,
        papers=papers,
        targets=[claim for claim in claims if claim["source"] != "paper"],
        tally=[Counter(claim["verdict"] for claim in papers)[verdict] for verdict in (HOLDS, FAILS, UNTESTED)],
        marks={HOLDS: "holds", FAILS: "fails", UNTESTED: "untested"},
        skill=skill,
        sections={title: [_embedded(path) for path in paths] for title, paths in sections.items()},
        settings_text=yaml.safe_dump(settings["config"], allow_unicode=True),
        versions={"saltflow": __version__, "Python": platform.python_version()}
        | {name: version(name) for name in _PACKAGES},
    )
