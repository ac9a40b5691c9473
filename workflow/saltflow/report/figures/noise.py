"""The noise: its modes, the paths that they give, and the convergence of the stochastic scheme."""

import numpy as np
import xarray as xr

from saltflow.files.netcdf import basin_of
from saltflow.products.parts import layer_of
from saltflow.products.units import Units
from saltflow.report.figures.charts import Chart, draw_charts
from saltflow.report.figures.maps import Maps, draw_maps
from saltflow.report.figures.style import COLOURS, Drawn, Settings, legend_below, of_top_layer, point_panels

_PERIODS = {"": "calibration period", "_whole": "whole record"}
_SERIES = {
    "local": ("one step, with noise", "mean-square error", 2.0),
    "strong": ("fixed time, with noise", "root mean square error", 0.5),
    "deterministic": ("fixed time, no noise", "error", 3.0),
    "exact": ("exact Stratonovich case", "relative error", -1.5),
}


def _spectra(products: list[xr.Dataset]) -> Drawn:
    charts = []
    for modes in products:
        curves = {}
        for suffix, period in _PERIODS.items():
            shares, counts = modes[f"variance_share{suffix}"].values, modes[f"modes_needed{suffix}"].values
            numbers = {"mode": ("mode", 1 + np.arange(len(shares)), {"long_name": "mode number"})}
            curves[f"{period}: {' / '.join(map(str, counts))}"] = xr.DataArray(shares, numbers, "mode")
        charts.append(Chart("share of the variance", curves, title=f"{basin_of(modes).cells} cells", log="y"))
    caption = (
        "EOF spectra of the Lagrangian displacements. The legend counts the modes that hold 50, 70 and 90% of the "
        "variance. Forecasts use the calibration period alone; the whole record is for comparison with the paper."
    )
    yield draw_charts(charts, len(charts), Units(None), sharey=True), caption


def draw_modes(products: list[xr.Dataset], _settings: Settings) -> Drawn:
    yield from _spectra(products)
    units, columns, rows = Units.of(products[0]), min(modes.sizes["leading_mode"] for modes in products), []
    for modes in map(layer_of, products):
        basin, fields = basin_of(modes), {}
        for index, zeta in enumerate(modes["zeta"].values[:columns]):
            share, lasts = float(modes["variance_share"][index]), units.time[0] * float(modes["correlation_ett"][index])
            fields[f"{basin.cells} cells, mode {index + 1}\n{share:.1%}, {lasts:.3g} {units.time[1]}"] = zeta
        rows.append(Maps("streamfunction", "noise", fields, [basin]))
    caption = "Streamfunctions of the leading noise modes, with their shares of the variance and correlation times."
    yield draw_maps(rows, units), caption + of_top_layer(products[0])


def draw_paths(products: list[xr.Dataset], _settings: Settings) -> Drawn:
    for test in map(layer_of, products):
        basin, starts = basin_of(test), (test["point_x"].values, test["point_y"].values)
        nearest = [basin.squared_distance(starts, point).argmin() for point in basin.at_points(basin.vertices).T]
        cells = basin.cells
        shown = test.isel(sample_ett=0, point=nearest)
        figure, axes = point_panels(shown, "x offset (coarse cells)", "y offset (coarse cells)", sharey=True)
        for point, panel in enumerate(axes):
            ends, true_end = (cells * shown[name].isel(point=point).values for name in ("stochastic_end", "true_end"))
            panel.plot(*ends.T, ".", color=COLOURS[0], alpha=0.5, label="stochastic paths")
            panel.plot(*true_end, "X", color=COLOURS[1], markersize=10, markeredgecolor="k", label="true path")
        legend_below(figure, axes[0])
        inside, after = test["captured_share"].values
        first, second = map(Units.of(test).instant_text, test["sample_ett"].values)
        caption = (
            f"Where {test.sizes['path']} Stratonovich paths and the true path end after one step on {cells} cells at "
            f"{first}, measured from the end of the smoothed path. Of {test.sizes['point']} points, {inside:.0%} "
            f"have the true end within the paths' range; at {second}, past calibration, {after:.0%} do."
        )
        yield figure, caption + of_top_layer(test)


def draw_consistency(products: list[xr.Dataset], _settings: Settings) -> Drawn:
    (measured,), charts = products, []
    for name, (title, meaning, slope) in _SERIES.items():
        errors = measured[f"{name}_error"]
        sizes, order = errors[errors.dims[0]], float(measured[f"{name}_order"])
        expected = errors[0].item() * (sizes / sizes[0].item()) ** slope
        curves = {f"measured: order {order:.2f}": errors, f"order {abs(slope):g}": expected}
        charts.append(Chart(meaning, curves, title=title, log="xy"))
    misfit = {"measured": measured["ito_misfit"]}
    charts.append(Chart("relative distance", misfit, title="mean step against the Ito term", log="x"))
    figure = draw_charts(charts, 3, Units(None))
    figure.axes[-1].set(yscale="log", ylim=(1e-4, 1))
    caption = (
        "The consistency lemma, measured on a test problem without units. "
        "Errors in time are against the same Brownian path in finer steps, with two "
        "noise modes that do not commute. In the exact case, noise with circular streamlines turns a passive field."
    )
    yield figure, caption
