"""What ensembles look like: their maps, and their members at the observation points."""

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.files.netcdf import basin_of
from saltflow.geometry.grid import NORMED_FIELDS, VARIABLES
from saltflow.products.parts import is_layered, layer_of
from saltflow.products.units import Units
from saltflow.products.variables import unsmoothed_flow
from saltflow.report.figures.maps import flow_maps, map_height, show_map, streamlines
from saltflow.report.figures.style import (
    COLOURS,
    DASHES,
    SEQUENTIAL,
    Drawn,
    Settings,
    labelled,
    legend_below,
    line_style,
    names,
    nearest_lead,
    of_top_layer,
    panels,
    point_panels,
)

_PARTS = ("whislo", "q1", "med", "q3", "whishi")


def draw_opening(products: list[xr.Dataset], settings: Settings) -> Drawn:
    (entry,), now = from_settings(settings), layer_of(products[0]).isel(start=0, lead=settings["lead"])
    units, basin = Units(settings["scales"]), basin_of(now)
    factor, unit = units.speed
    mean, truth, uncertainty = (factor * unsmoothed_flow(now, kind)[:2] for kind in ("mean", "truth", "uncertainty"))
    speeds = {"record": np.hypot(*truth), "forecast: ensemble mean": np.hypot(*mean)}
    doubts = {"its error": np.hypot(*(mean - truth)), "the error it expects: uncertainty": np.hypot(*uncertainty)}
    figure, axes = panels(2, 2, (10, 0.9 + 2 * map_height(basin, 3.7)))
    rows = (speeds, SEQUENTIAL, "speed"), (doubts, "magma", "velocity error")
    for row, (fields, colours, name) in zip(axes, rows, strict=True):
        limit = max(np.nanpercentile(field, 99.8) for field in fields.values()) or 1
        for panel, (title, field) in zip(row, fields.items(), strict=True):
            image = show_map(panel, basin, field, units, cmap=colours, vmin=0, vmax=limit)
            panel.set_title(title)
        figure.colorbar(image, ax=row, label=labelled(name, unit), shrink=0.9, extend="max")
    limit = np.nanmax(np.abs(now["streamfunction_unsmoothed_truth"].values))
    for panel, part in zip(axes[0], ("truth", "mean"), strict=True):
        streamlines(panel, basin, now[f"streamfunction_unsmoothed_{part}"].values, limit, "w", units)
    caption = (
        f"The record and the forecast {entry.name}, both unsmoothed, {units.duration_text(float(now['lead']))} "
        f"after the start at {units.instant_text(float(now['start']))}, with streamlines. Method: {entry.method_label}."
    )
    yield figure, caption + of_top_layer(now)


def draw_outlook(products: list[xr.Dataset], settings: Settings) -> Drawn:
    last, units = products[0].sizes["time_ett"] - 1, Units(settings["scales"])
    shown = layer_of(products[0]).isel(time_ett=sorted({0, last // 2, last}))
    (factor, unit), basin = units.speed, basin_of(shown)
    times, psi = shown["time_ett"].values.tolist(), shown["streamfunction_unsmoothed_mean"].values
    figure, axes = panels(2, len(times), (10, 1.1 + 2 * map_height(basin, 8 / len(times))))
    kinds = ("mean", "speed", SEQUENTIAL), ("uncertainty", "uncertainty of velocity", "magma")
    for row, (kind, label, colours) in zip(axes, kinds, strict=True):
        fields = factor * np.hypot(*(shown[f"{name}_unsmoothed_{kind}"].values for name in "uv"))
        for panel, field in zip(row, fields, strict=True):
            image = show_map(panel, basin, field, units, cmap=colours, vmin=0, vmax=np.nanmax(fields) or 1)
        figure.colorbar(image, ax=row, label=labelled(label, unit), shrink=0.9)
    for panel, time, field in zip(axes[0], times, psi, strict=True):
        streamlines(panel, basin, field, np.nanmax(np.abs(psi)), "w", units)
        lead = f"+ {units.duration_text(round(time - times[0], 6))}" if time > times[0] else "the last analysis"
        panel.set_title(f"{units.instant_text(time)}\n{lead}")
    caption = (
        f"The forecast {settings['name']} from the last analysis, at {units.instant_text(times[0])}: "
        "the unsmoothed flow, with streamlines. Its uncertainty is the error that it expects, including what the grid "
        "cannot hold. There is no record to score it against."
    )
    yield figure, caption + of_top_layer(shown)


def draw_particles(products: list[xr.Dataset], settings: Settings) -> Drawn:
    (entry,), units = from_settings(settings), Units.of(products[0])
    for lead in settings["leads"]:
        now = layer_of(products[0]).isel(start=0, lead=lead)
        rows = {"truth": {name: now[f"{name}_truth"].values for name in VARIABLES}}
        for member in now["example"].values:
            rows[f"member {member}"] = {name: now[f"{name}_example"][member].values for name in VARIABLES}
        when = f"{units.time_text(float(now['lead']))} after the start at {units.instant_text(float(now['start']))}"
        caption = f"The truth and two members of {entry.name}, all smoothed, {when}. Method: {entry.method_label}."
        yield flow_maps(rows, when, units, [basin_of(now)] * len(rows)), caption + of_top_layer(now)


def draw_spread(products: list[xr.Dataset], settings: Settings) -> Drawn:
    entries, units = from_settings(settings), Units.of(products[0])
    one_truth = len({entry.cells for entry in entries}) == 1
    for variable, name in names(products[0]).items():
        factor, unit = units.quantity(variable)
        figure, axes = point_panels(products[0], units.lead_label, labelled(name, unit))
        for index, (entry, merged) in enumerate(zip(entries, map(layer_of, products), strict=True)):
            colour, dash = COLOURS[index % len(COLOURS)], DASHES[index % len(DASHES)]
            leads = units.time[0] * merged["lead"].values
            mean, spread, truth = (
                factor * merged[f"{variable}_{part}_at_points"][0].values.T for part in ("mean", "spread", "truth")
            )
            for panel, low, high, true in zip(axes, mean - spread, mean + spread, truth, strict=True):
                panel.fill_between(
                    leads, low, high, facecolor=(colour, 0.2), edgecolor=colour, linestyle=dash, label=entry.size_label
                )
                if not one_truth:
                    panel.plot(leads, true, dash, color=colour, linewidth=2.2, label=f"truth on {entry.cells} cells")
                elif index == len(entries) - 1:
                    panel.plot(leads, true, color="k", linewidth=2, label="truth")
        legend_below(figure, axes[0], 3)
        caption = (
            f"The truth (thick) and one standard deviation about the ensemble mean (shaded) for smoothed {name}, "
            f"from the start at {units.instant_text(float(products[0]['start'][0]))}: "
            f"{', '.join(entry.name for entry in entries)}."
        )
        yield figure, caption + of_top_layer(products[0])


def draw_distance(products: list[xr.Dataset], settings: Settings) -> Drawn:
    units = Units.of(products[0])
    figure, (axes,) = panels(1, 3, (10, 3.6 + 0.12 * len(products)))
    for panel, field in zip(axes, NORMED_FIELDS, strict=True):
        for index, (entry, merged) in enumerate(zip(from_settings(settings), products, strict=True)):
            label = entry.size_label if entry.is_papers else entry.name
            distance = merged[f"{field}_min_distance"].mean("start")
            panel.plot(units.time[0] * merged["lead"], distance, label=label, **line_style(index))
        panel.set(title=field, xlabel=units.lead_label, ylim=(0, None))
    axes[0].set_ylabel("minimum relative L2 distance")
    legend_below(figure, axes[0])
    caption = "Relative L2 distance from the smoothed truth to the nearest member, averaged over the starts."
    if is_layered(products[0]):
        caption += " Layers count by their thickness."
    yield figure, caption


def draw_quantiles(products: list[xr.Dataset], settings: Settings) -> Drawn:
    (entry,), lead = from_settings(settings), nearest_lead(products[0], 4)
    scores, when = layer_of(products[0]).sel(lead=lead), Units.of(products[0]).time_text(lead)
    for variable, name in names(scores).items():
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
    for variable, name in names(scores).items():
        factor, unit = units.quantity(variable)
        figure, axes = point_panels(scores, units.lead_label, labelled(name, unit))
        by_point, ordered = (factor * scores[f"{variable}_{part}"].values for part in ("box", "ordered"))
        for panel, boxes, members in zip(axes, by_point, ordered, strict=True):
            drawn = [
                dict(zip(_PARTS, box, strict=True), fliers=values[(values < box[0]) | (values > box[-1])])
                for box, values in zip(boxes, members, strict=True)
            ]
            panel.bxp(
                drawn, manage_ticks=False, widths=0.5, medianprops={"color": COLOURS[1]}, flierprops={"markersize": 3}
            )
        axes[0].set_xticks(range(1, len(leads) + 1), [f"{units.time[0] * lead:.5g}" for lead in leads])
        caption = (
            f"Members of {entry.name} for smoothed {name}, from the first start. Boxes span the quartiles; "
            "circles lie more than 1.5 box heights beyond them."
        )
        yield figure, caption + of_top_layer(scores)
