"""The noise: its modes, the paths that they give, and the convergence of the stochastic scheme."""

import numpy as np
import xarray as xr

from saltflow.files.netcdf import basin_of
from saltflow.products.parts import layer_of
from saltflow.products.units import Units
from saltflow.report.figures.maps import map_height, signed_map
from saltflow.report.figures.style import (
    COLOURS,
    DASHES,
    MARKERS,
    Drawn,
    Settings,
    labelled,
    legend_below,
    line_style,
    of_top_layer,
    panels,
    point_panels,
)

_PERIODS = {"": "calibration period", "_whole": "whole record"}
_SERIES = {
    "local": ("one step, with noise", "mean-square error", 2.0),
    "strong": ("fixed time, with noise", "root mean square error", 0.5),
    "deterministic": ("fixed time, no noise", "error", 3.0),
    "exact": ("exact Stratonovich case", "relative error", -1.5),
}


def _spectra(products: list[xr.Dataset]) -> Drawn:
    figure, (axes,) = panels(1, len(products), (1.2 + 3.6 * len(products), 4), sharey=True)
    for panel, modes in zip(axes, products, strict=True):
        for index, (suffix, period) in enumerate(_PERIODS.items()):
            shares, counts = modes[f"variance_share{suffix}"].values, modes[f"modes_needed{suffix}"].values
            label = f"{period}: {' / '.join(map(str, counts))}"
            panel.semilogy(1 + np.arange(len(shares)), shares, DASHES[index], color=COLOURS[index], label=label)
            for marker, count in zip(MARKERS, counts, strict=False):
                panel.plot(count, shares[count - 1], marker, color=COLOURS[index], markersize=7, markeredgecolor="k")
        panel.set(title=f"{basin_of(modes).cells} cells", xlabel="mode number")
        panel.legend(title="modes for 50 / 70 / 90%", loc="upper center", bbox_to_anchor=(0.5, -0.2))
    axes[0].set_ylabel("share of the variance")
    caption = (
        "EOF spectra of the Lagrangian displacements. Circles, squares and triangles mark 50, 70 and 90% of the "
        "variance. Forecasts use the calibration period alone; the whole record is for comparison with the paper."
    )
    yield figure, caption


def draw_modes(products: list[xr.Dataset], _settings: Settings) -> Drawn:
    yield from _spectra(products)
    units = Units.of(products[0])
    factor, unit = units.quantity("noise")
    columns = min(modes.sizes["leading_mode"] for modes in products)
    height = 0.5 + (0.5 + map_height(basin_of(products[0]), 2)) * len(products)
    figure, axes = panels(len(products), columns, (1.5 + 2.3 * columns, height))
    for row, modes in zip(axes, products, strict=True):
        zeta = factor * layer_of(modes)["zeta"].values
        for index, panel in enumerate(row):
            image = signed_map(panel, zeta[index], np.nanmax(np.abs(zeta)), units, basin_of(modes))
            share, time = float(modes["variance_share"][index]), float(modes["correlation_ett"][index])
            lasts = f"{time * units.time[0]:.3g} {units.time[1]}"
            panel.set_title(f"{basin_of(modes).cells} cells, mode {index + 1}\n{share:.1%}, {lasts}")
        figure.colorbar(image, ax=row, label=labelled("streamfunction", unit), shrink=0.85)
    caption = (
        "Streamfunctions of the leading noise modes, each with its share of the variance and its correlation time."
    )
    yield figure, caption + of_top_layer(products[0])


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
    (measured,) = products
    figure, axes = panels(2, 3, (10, 6.2))
    shown = [measured[f"{name}_error"] for name in _SERIES] + [measured["ito_misfit"]]
    for panel, errors in zip(axes.flat, shown, strict=False):
        along = errors[errors.dims[0]]
        panel.loglog(along, errors, **line_style(0))
        panel.set_xticks(along.values, [f"{size:.2g}" for size in along.values])
        panel.set_xticks([], minor=True)
        panel.set_xlabel(along.attrs["long_name"])
    for panel, errors, (name, (title, meaning, slope)) in zip(axes.flat, shown, _SERIES.items(), strict=False):
        sizes = errors[errors.dims[0]].values
        panel.plot(
            sizes, float(errors[0]) * (sizes / sizes[0]) ** slope, "--", color="0.4", label=f"order {abs(slope):g}"
        )
        panel.set(title=f"{title}: order {float(measured[f'{name}_order']):.2f}", ylabel=meaning)
        panel.legend()
    axes[1, 1].set(title="mean step against the Ito term", ylabel="relative distance", ylim=(1e-4, 1))
    axes[1, 2].remove()
    caption = (
        "The consistency lemma, measured on a test problem without units. "
        "Errors in time are against the same Brownian path in finer steps, with two "
        "noise modes that do not commute. In the exact case, noise with circular streamlines turns a passive field."
    )
    yield figure, caption
