"""Forecasts of the flow itself: an ensemble's unsmoothed mean, or the forecast that is delivered from it."""

import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.files.netcdf import basin_of
from saltflow.products.parts import ZONES, each_layer, is_layered, layer_of
from saltflow.products.units import Units
from saltflow.products.variables import velocity
from saltflow.report.figures.charts import Chart, draw_charts
from saltflow.report.figures.maps import draw_speeds
from saltflow.report.figures.style import Drawn, Settings, of_top_layer

_BLENDS = {"delivered": "delivered forecast", "model": "the model alone", "without_model": "blend without the model"}
_BASELINES = {"statistical": "damped", "persistence": "persistence"}
_ZONES = {"all": "all the water", "coast": ZONES["coastal"], "offshore": ZONES["offshore"]}


def _subject(product: xr.Dataset, name: str) -> str:
    return f"the forecast delivered from {name}" if "weight" in product else f"the unsmoothed mean of {name}"


def draw_opening(products: list[xr.Dataset], settings: Settings) -> Drawn:
    (entry,), now = from_settings(settings), layer_of(products[0]).isel(start=0, lead=settings["lead"])
    mean, truth, uncertainty = (velocity(now, kind) for kind in ("mean", "truth", "uncertainty"))
    doubts, units = {"its error": mean - truth, "the error it expects: uncertainty": uncertainty}, Units.of(now)
    when = f"{units.duration_text(float(now['lead']))} after the start at {units.instant_text(float(now['start']))}"
    caption = f"The record and {_subject(now, entry.name)}, {when}. Method: {entry.method_label}.{of_top_layer(now)}"
    yield draw_speeds(basin_of(now), {"record": truth, "forecast": mean}, doubts, units), caption


def draw_outlook(products: list[xr.Dataset], settings: Settings) -> Drawn:
    top, units, flows, doubts = layer_of(products[0]), Units.of(products[0]), {}, {}
    times = top["time_ett"].values.tolist()
    for time in (times[0], times[(len(times) - 1) // 2], times[-1]):
        lead = f"after {units.duration_text(round(time - times[0], 6))}" if time > times[0] else "at the start"
        flows[units.instant_text(time)] = velocity(top.sel(time_ett=time), "mean")
        doubts[f"uncertainty {lead}"] = velocity(top.sel(time_ett=time), "uncertainty")
    caption = (
        f"The outlook from the last analysis: {_subject(top, settings['name'])}. Its uncertainty is the error that it "
        "expects, including what the coarse grid cannot hold. There is no record to score it against."
    )
    yield draw_speeds(basin_of(top), flows, doubts, units), caption + of_top_layer(top)


def draw_errors(products: list[xr.Dataset], _settings: Settings) -> Drawn:
    (delivered,), charts = products, []
    units = Units.of(delivered)
    for index, layer in enumerate(each_layer(delivered)):
        for zone in layer["zone"].values:
            errors = layer["error"].sel(zone=zone)
            curves = {label: errors.sel(forecast=name) for name, label in _BLENDS.items()}
            curves["stated uncertainty of the delivered"] = layer["uncertainty"].sel(zone=zone)
            baselines = [(key, errors.sel(forecast=name)) for name, key in _BASELINES.items()]
            title = f"layer {index}, {_ZONES[zone]}" if is_layered(delivered) else _ZONES[zone]
            charts.append(Chart("error", curves, units.speed, title=title, baselines=baselines))
    caption = (
        "Root mean square error of one component of velocity against the record, on its own grid; lower is better. "
        "The stated uncertainty should lie on the delivered forecast's error. What the model adds is the gap between "
        "that and the best blend without it."
    )
    yield draw_charts(charts, delivered.sizes["zone"], units, sharey="row"), caption
