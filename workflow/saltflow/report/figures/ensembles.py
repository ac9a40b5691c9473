"""What ensembles look like: their maps, and their members at the observation points."""

import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.files.netcdf import basin_of
from saltflow.geometry.grid import NORMED_FIELDS, VARIABLES
from saltflow.products.parts import is_layered, layer_of
from saltflow.products.units import Units
from saltflow.report.figures import style
from saltflow.report.figures.charts import Chart, draw_charts
from saltflow.report.figures.maps import flow_maps
from saltflow.report.figures.style import COLOURS, Drawn, Settings, labelled, nearest_lead, of_top_layer, point_panels


def draw_particles(products: list[xr.Dataset], settings: Settings) -> Drawn:
    (entry,), units = from_settings(settings), Units.of(products[0])
    for lead in settings["leads"]:
        now = layer_of(products[0]).isel(start=0, lead=lead)
        rows = {"smoothed record": {name: now[f"{name}_truth"].values for name in VARIABLES}}
        for member in now["example"].values:
            rows[f"member {member}"] = {name: now[f"{name}_example"][member].values for name in VARIABLES}
        when = f"{units.time_text(float(now['lead']))} after the start at {units.instant_text(float(now['start']))}"
        caption = f"The record and two members of {entry.name}, all smoothed, {when}. Method: {entry.method_label}."
        yield flow_maps(rows, when, units, [basin_of(now)]), caption + of_top_layer(now)


def draw_spread(products: list[xr.Dataset], settings: Settings) -> Drawn:
    entries, units = from_settings(settings), Units.of(products[0])
    for variable, name in style.names(products[0]).items():
        factor, unit = units.quantity(variable)
        figure, axes = point_panels(products[0], units.lead_label, labelled(name, unit))
        for index, (entry, merged) in enumerate(zip(entries, map(layer_of, products), strict=True)):
            colour, dash = (style.line_style(index)[key] for key in ("color", "linestyle"))
            band = {"facecolor": (colour, 0.2), "edgecolor": colour, "linestyle": dash, "label": entry.size_label}
            line = {"color": colour, "linestyle": dash, "label": f"smoothed record, {entry.cells} cells"}
            if len({each.cells for each in entries}) == 1:
                line = {"color": "k", "label": "smoothed record"}
            parts = (
                factor * merged[f"{variable}_{part}_at_points"][0].values.T for part in ("mean", "spread", "truth")
            )
            for panel, mean, spread, true in zip(axes, *parts, strict=True):
                panel.fill_between(units.time[0] * merged["lead"], mean - spread, mean + spread, **band)
                panel.plot(units.time[0] * merged["lead"], true, linewidth=2, **line)
        style.legend_below(figure, axes[0], 3)
        caption = (
            f"The smoothed record (thick) and one standard deviation about the ensemble mean (shaded) for {name}, "
            f"from the start at {units.instant_text(float(products[0]['start'][0]))}: "
            f"{', '.join(entry.name for entry in entries)}."
        )
        yield figure, caption + of_top_layer(products[0])


def draw_distance(products: list[xr.Dataset], settings: Settings) -> Drawn:
    labels = [f"{entry.name}: {entry.size_label}" for entry in from_settings(settings)]
    charts = []
    for field in NORMED_FIELDS:
        distances = [merged[f"{field}_min_distance"].mean("start") for merged in products]
        charts.append(Chart("minimum relative L2 distance", dict(zip(labels, distances, strict=True)), title=field))
    caption = "Relative L2 distance from the smoothed record to the nearest member, averaged over the starts."
    if is_layered(products[0]):
        caption += " Layers count by their thickness."
    yield draw_charts(charts, 3, Units.of(products[0])), caption


def draw_quantiles(products: list[xr.Dataset], settings: Settings) -> Drawn:
    (entry,), lead = from_settings(settings), nearest_lead(products[0], 4)
    scores, when = layer_of(products[0]).sel(lead=lead), Units.of(products[0]).time_text(lead)
    for variable, name in style.names(scores).items():
        figure, axes = point_panels(scores, "Gaussian quantile", "standardised value", sharey=True)
        by_point, p_values = scores[f"{variable}_quantiles"].values, scores[f"{variable}_normality_p"][0].values
        for panel, quantiles, p_value in zip(axes, by_point, p_values, strict=True):
            panel.axline((0, 0), slope=1, color="k", linewidth=0.8)
            panel.plot(scores["normal_quantile"], quantiles, ".", color=COLOURS[0])
            panel.text(0.04, 0.95, f"p = {p_value:.2g}", transform=panel.transAxes, va="top")
        caption = (
            f"Members of {entry.name} against a Gaussian (the line) for {name}, {when} after the first start. "
            "p is from the Shapiro-Wilk test, corrected for multiple testing."
        )
        yield figure, caption + of_top_layer(scores)


def draw_boxes(products: list[xr.Dataset], settings: Settings) -> Drawn:
    (entry,), leads = from_settings(settings), sorted({nearest_lead(products[0], lead) for lead in range(1, 6)})
    scores = layer_of(products[0]).sel(lead=leads).transpose("point", "lead", ...)
    units = Units.of(scores)
    for variable, name in style.names(scores).items():
        factor, unit = units.quantity(variable)
        figure, axes = point_panels(scores, units.lead_label, labelled(name, unit))
        for panel, members in zip(axes, factor * scores[f"{variable}_ordered"].values, strict=True):
            looks = {"medianprops": {"color": COLOURS[1]}, "flierprops": {"markersize": 3}}
            panel.boxplot(members.T, manage_ticks=False, widths=0.5, **looks)
        axes[0].set_xticks(range(1, len(leads) + 1), [f"{units.time[0] * lead:.5g}" for lead in leads])
        caption = (
            f"Members of {entry.name} for smoothed {name}, from the first start. Boxes span the quartiles; "
            "circles lie more than 1.5 box heights beyond them."
        )
        yield figure, caption + of_top_layer(scores)
