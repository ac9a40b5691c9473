"""Scores of ensembles: side by side, beside the forecasts that need no model, and by layer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.files.netcdf import basin_of
from saltflow.products.parts import ZONES, each_layer, layer_of
from saltflow.products.units import Units
from saltflow.products.variables import velocity
from saltflow.report.figures.charts import Chart, draw_charts
from saltflow.report.figures.maps import Maps, draw_maps
from saltflow.report.figures.style import BASELINES, SEQUENTIAL, Drawn, Settings, nearest_lead, of_top_layer

Labelled = Mapping[str, xr.Dataset]
_SCORES = {  # the label, and the value for a reliable ensemble if it is a pure number
    "crps": ("CRPS", None),
    "error": ("error of the mean", None),
    "spread_over_error": ("spread over error", 1.0),
    "uncertainty_over_error": ("uncertainty over error", 1.0),
    "coverage": ("share within one standard deviation", 0.683),
}


def _score(ensembles: Labelled, stem: str, score: str, units: Units, title: str = "") -> Chart:
    """The variable `<stem>_<score>` by lead, with its baselines if all ensembles are on one grid."""
    (label, ideal), first = _SCORES[score], next(iter(ensembles.values()))
    curves, bands = (_each(ensembles, f"{stem}_{score}{ending}") for ending in ("", "_interval"))
    baselines = [(name, first[key]) for name in BASELINES if (key := f"{stem}_{name}_{score}") in first]
    if len({scores.sizes["wavenumber"] for scores in ensembles.values()}) > 1:
        baselines = []
    unit = (1.0, "") if ideal else units.speed
    return Chart(label, curves, unit, title=title, bands=bands, baselines=baselines, ideal=ideal)


def _each(ensembles: Labelled, name: str, **place: Any) -> dict[str, xr.DataArray]:
    return {label: scores[name].sel(place) for label, scores in ensembles.items()}


def _shown_leads(ensembles: Labelled, units: Units) -> dict[float, str]:
    """With their titles."""
    leads = {nearest_lead(next(iter(ensembles.values())), lead) for lead in (1, 5, 10)}
    return {lead: f"lead {units.time_text(lead)}" for lead in sorted(leads)}


def _scores(ensembles: Labelled, units: Units) -> Drawn:
    charts = [_score(ensembles, "velocity", name, units) for name in ("crps", "error", "spread_over_error", "coverage")]
    caption = (
        "Smoothed velocity in open water. Lower fair CRPS and error are better; thin black lines mark a reliable "
        "Gaussian ensemble. Bands are 95% bootstrap intervals over the starts, where there are enough. "
        "An exact start is the smoothed record itself."
    )
    yield draw_charts(charts, 2, units), caption


def _ranks(ensembles: Labelled, units: Units) -> Drawn:
    charts = []
    for lead, title in _shown_leads(ensembles, units).items():
        shares = _each(ensembles, "velocity_rank_histogram", lead=lead)
        curves = {label: (each / each.mean()).where(each > 0) for label, each in shares.items()}
        charts.append(Chart("frequency over that expected", curves, title=title, ideal=1, log="y"))
    caption = (
        "Ranks of the smoothed record's velocity among the members, from 0 for the lowest to 1, with shores left out "
        "and ties broken at random. Flat is reliable, a U too narrow, a dome too wide."
    )
    yield draw_charts(charts, len(charts), units, sharey=True), caption


def _energy_spectra(ensembles: Labelled, units: Units) -> Drawn:
    def shown(spectrum: xr.DataArray) -> xr.DataArray:
        waves, label = spectrum["wavenumber"].values, "half waves in a basin width"
        if units.scales:
            waves, label = 2 * units.length[0] / waves, f"wavelength ({units.length[1]})"
        known = spectrum.where(spectrum > 0)  # a low basin has no wave in some shells
        return known.assign_coords(wavenumber=("wavenumber", waves, {"long_name": label}))

    charts, unit = [], units.quantity("energy")
    for lead, title in _shown_leads(ensembles, units).items():
        curves = {label: shown(each) for label, each in _each(ensembles, "spectrum_members", lead=lead).items()}
        records = [("truth", shown(each)) for each in _each(ensembles, "spectrum_truth", lead=lead).values()]
        charts.append(Chart("kinetic energy in the shell", curves, unit, title=title, baselines=records, log="xy"))
    caption = "Energy spectra, averaged over members and starts, beside the smoothed record's on each grid."
    yield draw_charts(charts, len(charts), units, sharey=True), caption


def _shape(ensembles: Labelled, units: Units) -> Drawn:
    skewness = {key: (abs(each["u_skewness"]) + abs(each["v_skewness"])) / 2 for key, each in ensembles.items()}
    kurtosis = {key: (each["u_kurtosis"] + each["v_kurtosis"]) / 2 for key, each in ensembles.items()}
    shapes = {"mean absolute skewness": skewness, "mean excess kurtosis": kurtosis}
    charts = [Chart(label, {key: of[key].mean(["start", "point"]) for key in of}) for label, of in shapes.items()]
    charts.append(Chart("share rejecting normality", _each(ensembles, "non_gaussian_share")))
    caption = (
        "Shape of the ensembles at the observation points: skewness and kurtosis of velocity, and the share of "
        "corrected Shapiro-Wilk tests, over all four variables, that reject normality at 5%."
    )
    yield draw_charts(charts, 3, units), caption


def draw_skill(products: list[xr.Dataset], settings: Settings) -> Drawn:
    entries, later = from_settings(settings), [layer_of(each).isel(lead=slice(1, None)) for each in products]
    one_method = len(entries) > 1 and len({entry.method for entry in entries}) == 1
    labels = [f"{entry.name}: {entry.size_label if one_method else entry.method_label}" for entry in entries]
    for figures in (_scores, _ranks, _energy_spectra, _shape):
        for figure, caption in figures(dict(zip(labels, later, strict=True)), Units.of(products[0])):
            yield figure, caption + of_top_layer(products[0])


def _named(products: list[xr.Dataset], settings: Settings, layer: int = 0) -> Labelled:
    return {entry.name: layer_of(each, layer) for entry, each in zip(from_settings(settings), products, strict=True)}


def draw_baselines(products: list[xr.Dataset], settings: Settings) -> Drawn:
    ensembles, units, charts = _named(products, settings), Units.of(products[0]), []
    zones = {"velocity": "all the water"} | {f"velocity_{zone}": words for zone, words in ZONES.items()}
    for name, where in zones.items():
        if f"{name}_unsmoothed_error" in products[0]:
            charts += [_score(ensembles, f"{name}_unsmoothed", score, units, where) for score in ("error", "crps")]
    caption = (
        "The unsmoothed velocity against the record; lower is better. The statistical forecast damps the start's "
        "departure from the calibration period's mean. It and persistence start from the record itself, so at short "
        "leads they have detail that the coarse grid cannot hold."
    )
    yield draw_charts(charts, 2, units), caption + of_top_layer(products[0])


def draw_layers(products: list[xr.Dataset], settings: Settings) -> Drawn:
    """The products are the first entry's ensemble, and then each entry's scores."""
    now, units = products[0].isel(start=0, lead=settings["lead"]), Units.of(products[0])
    basin, charts, rows = basin_of(now), [], []
    for index, layer in enumerate(each_layer(now)):
        ensembles, title = _named(products[1:], settings, index), f"layer {index}"
        for score in ("error", "crps", "uncertainty_over_error"):
            charts.append(_score(ensembles, "velocity_unsmoothed", score, units, title))
        mean, truth = velocity(layer, "mean"), velocity(layer, "truth")
        flows = {f"{title}: record": truth, "forecast": mean, "error": np.hypot(*(mean - truth))}
        rows.append(Maps("speed", "u", flows, [basin], SEQUENTIAL))
    yield draw_charts(charts, 3, units), f"Scores of the unsmoothed velocity in each layer, on {basin.cells} cells."
    caption = (
        f"The record and the unsmoothed forecast {next(iter(ensembles))}, {units.duration_text(float(now['lead']))} "
        "after the first start. Layer 0 is the top, and each has its own colour scale."
    )
    yield draw_maps(rows, units), caption
