"""Forecasts of the flow itself: an ensemble's unsmoothed mean, or the forecast that is delivered from it."""

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.files.netcdf import basin_of
from saltflow.products.parts import ZONES, each_layer, is_layered, layer_of
from saltflow.products.units import Units
from saltflow.products.variables import velocity
from saltflow.report.figures.charts import Chart, draw_charts
from saltflow.report.figures.maps import speed_maps, streamlines
from saltflow.report.figures.style import SEQUENTIAL, Drawn, Settings, of_top_layer

_BLENDS = {"delivered": "delivered forecast", "model": "the model alone", "without_model": "blend without the model"}
_BASELINES = {"statistical": "damped", "persistence": "persistence"}
_ZONES = {"all": "all the water", "coast": ZONES["coastal"], "offshore": ZONES["offshore"]}


def draw_opening(products: list[xr.Dataset], settings: Settings) -> Drawn:
    (entry,), now = from_settings(settings), layer_of(products[0]).isel(start=0, lead=settings["lead"])
    units, basin, is_delivered = Units(settings["scales"]), basin_of(now), "weight" in now
    mean, truth, uncertainty = (velocity(now, kind) for kind in ("mean", "truth", "uncertainty"))
    flows = {"record": truth, "delivered forecast" if is_delivered else "forecast: ensemble mean": mean}
    doubts = {"its error": mean - truth, "the error it expects: uncertainty": uncertainty}
    figure = speed_maps(basin, units, [("speed", SEQUENTIAL, flows), ("velocity error", "magma", doubts)])
    subject = f"the forecast that is delivered from {entry.name}, on the record's own grid"
    if not is_delivered:
        subject = f"the forecast {entry.name}, both unsmoothed and with streamlines"
        psi = [now[f"streamfunction_unsmoothed_{part}"].values for part in ("truth", "mean")]
        for panel, field in zip(figure.axes, psi, strict=False):
            streamlines(panel, basin, field, np.nanmax(np.abs(psi[0])), "w", units)
    when = f"{units.duration_text(float(now['lead']))} after the start at {units.instant_text(float(now['start']))}"
    yield figure, f"The record and {subject}, {when}. Method: {entry.method_label}.{of_top_layer(now)}"


def draw_outlook(products: list[xr.Dataset], settings: Settings) -> Drawn:
    last, units = products[0].sizes["time_ett"] - 1, Units(settings["scales"])
    shown = layer_of(products[0]).isel(time_ett=sorted({0, last // 2, last}))
    basin, times = basin_of(shown), shown["time_ett"].values.tolist()
    leads = ["the last analysis", *(f"+ {units.duration_text(round(time - times[0], 6))}" for time in times[1:])]
    dates = [units.instant_text(time) for time in times]
    flows = dict(zip(dates, velocity(shown, "mean").swapaxes(0, 1), strict=True))
    doubts = dict(zip(leads, velocity(shown, "uncertainty").swapaxes(0, 1), strict=True))
    figure = speed_maps(basin, units, [("speed", SEQUENTIAL, flows), ("uncertainty of velocity", "magma", doubts)])
    flow = "as it is delivered, on the record's own grid"
    if "weight" not in shown:
        flow, psi = "the model's unsmoothed flow, with streamlines", shown["streamfunction_unsmoothed_mean"].values
        for panel, field in zip(figure.axes, psi, strict=False):
            streamlines(panel, basin, field, np.nanmax(np.abs(psi)), "w", units)
    caption = (
        f"The outlook {settings['name']} from the last analysis, at {dates[0]}: {flow}. Its uncertainty is the error "
        "that it expects, including what the coarse grid cannot hold. There is no record to score it against."
    )
    yield figure, caption + of_top_layer(shown)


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
