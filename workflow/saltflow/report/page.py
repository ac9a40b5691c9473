"""Fills the report's template. Everything is embedded, so the page opens offline."""

import base64
import platform
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr
import yaml

from saltflow import __version__
from saltflow.ensemble.catalogue import Entry, baseline_of, from_settings
from saltflow.files import picture, warnings
from saltflow.files.netcdf import basin_of
from saltflow.products import open_edges
from saltflow.products.baselines import verdict
from saltflow.products.bootstrap import LEAST_STARTS
from saltflow.products.claims import FAILS, HOLDS, UNTESTED, Evidence
from saltflow.products.parts import COASTAL_CELLS, ZONES, layer_of
from saltflow.products.units import counted
from saltflow.report.figures.style import Units

_PACKAGES = ("snakemake", "numpy", "scipy", "numba", "xarray", "netCDF4", "dask", "scoringrules", "matplotlib")
_INSTANTS = ("until_ett", "first_start_ett", "first_ett", "last_ett")
Rows = Sequence[Mapping[str, str]]
_STARTS = {"exact": "the exact truth", "deformed": "deformed copies of the truth", "analysis": "a filter's analysis"}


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


def render(
    settings: Mapping[str, Any],
    claims: Rows,
    skill: Rows,
    sections: Mapping[str, Sequence[Path]],
    products: Mapping[str, xr.Dataset] | None = None,
) -> str:
    """The page. The first of `sections` opens it. `products` give the sentence on skill and the notes."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
    )
    papers = [claim for claim in claims if claim["source"] == "paper"]
    entries, products, units = from_settings(settings), products or {}, Units(settings.get("scales"))
    name, lead = settings.get("headline") or (entries[0].name, 1)
    headline = next((entry for entry in entries if entry.name == name), None)
    warned = _lines(products, warnings.ATTRIBUTE)
    evidence, worth = Evidence(products, entries, settings["config"], units), ""
    if products and headline:
        worth = verdict(headline, products[f"scores_{name}"], lead, units)[1]
    return environment.get_template("page.html").render(
        config=settings["config"],
        starts=settings["starts"],
        until_ett=settings["until_ett"],
        entries=entries,
        units=units,
        sentence=skill_sentence(headline, entries, lead, products, units) if products and headline else "",
        worth=worth,
        edges=edges_sentence(headline, entries, products),
        warnings=[warning for warning in warned if warning != worth],
        basin=evidence.basin,
        zones={zone: where for zone, where in ZONES.items() if skill and f"{zone}_crps_over_paper" in skill[0]},
        coastal_cells=COASTAL_CELLS,
        notes=[note for note in _lines(products, "notes") if note not in warned],
        smoothings=[units.length_text(1 / cells) for cells in sorted(_coarse_cells(settings["config"]))],
        is_papers_flow=evidence.is_papers_flow,
        least_starts=LEAST_STARTS,
        papers=papers,
        targets=[claim for claim in claims if claim["source"] != "paper"],
        tally=[Counter(claim["verdict"] for claim in papers)[verdict] for verdict in (HOLDS, FAILS, UNTESTED)],
        marks={HOLDS: "holds", FAILS: "fails", UNTESTED: "untested"},
        skill=skill,
        sections={title: [_embedded(path) for path in paths] for title, paths in sections.items()},
        settings_text=yaml.safe_dump(_in_users_times(settings["config"], units), allow_unicode=True),
        versions={"saltflow": __version__, "Python": platform.python_version()}
        | {name: version(name) for name in _PACKAGES},
    )


def edges_sentence(entry: Entry | None, entries: Sequence[Entry], products: Mapping[str, xr.Dataset]) -> str:
    """Which results are hindcasts, those of the ensemble `entry` first. Empty if nothing is given or held."""
    labelled = {name: each for name, each in products.items() if open_edges.is_labelled(each)}
    said = [
        each.attrs["notes"].splitlines()[0]
        for name, each in labelled.items()
        if name.startswith(("analysis_", "outlook_"))
    ]
    if not (entry and entry.edges):
        return " ".join(said)
    if others := [other.name for other in entries if other.edges != entry.edges]:
        held = "edges" if entry.outside == open_edges.EDGES else entry.outside
        kind = f"True forecasts, which hold the {held}" if entry.edges == "given" else "Hindcasts, which are given them"
        said.insert(0, f"{kind}: {', '.join(others)}.")
    elif entry.edges == "given":
        said.insert(0, "So is every scored ensemble here; give one `edges: held` to score true forecasts.")
    return " ".join([open_edges.sentence(entry.name, entry.edges, entry.outside), *said])


def skill_sentence(
    entry: Entry, entries: Sequence[Entry], lead: int, products: Mapping[str, xr.Dataset], units: Units
) -> str:
    """The sentence with which the report opens. `lead` is the number of an output."""
    scores, merged = (layer_of(products[f"{kind}_{entry.name}"]).isel(lead=lead) for kind in ("scores", "ensemble"))
    squares = np.stack([np.square(merged[f"{name}_unsmoothed_truth"].values) for name in "uv"])
    typical, starts = float(np.sqrt(basin_of(merged).interior(squares).mean())), merged.sizes["start"]

    def size(score: str, of: xr.Dataset = scores) -> str:
        return units.speed_text(float(of[f"velocity_{score}"]))

    where = "top layer's " if basin_of(merged).layer_count > 1 else ""
    others = [
        f"the statistical forecast misses by {size('unsmoothed_damped_error')}",
        f"persistence misses by {size('unsmoothed_persistence_error')}",
    ]
    if (baseline := baseline_of(entry, entries)) and baseline != entry:
        papers = layer_of(products[f"scores_{baseline.name}"]).isel(lead=lead)
        others.append(f"the paper's method by {size('unsmoothed_error', papers)}")
    return (
        f"After {units.duration_text(float(scores['lead']))}, the mean of {entry.name} misses the {where}"
        f"unsmoothed velocity by {size('unsmoothed_error')}, "
        f"which is {float(scores['velocity_unsmoothed_error']) / typical:.0%} of its "
        f"typical size; {', '.join(others[:-1])}, and {others[-1]}. "
        f"Its stated uncertainty is {size('unsmoothed_uncertainty')}. "
        f"With both smoothed, it misses the true velocity by {size('error')}, and its spread is "
        f"{float(scores['velocity_spread_over_error']):.2f} of that, where 1 is right. "
        f"These are root mean squares over {counted(starts, 'start')} from {_STARTS[entry.start]}."
    )
