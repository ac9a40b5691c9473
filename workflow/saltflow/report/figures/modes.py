"""EOF spectra and the leading noise modes."""

import numpy as np
import xarray as xr

from saltflow.files.netcdf import basin_of
from saltflow.report.figures.maps import map_height, signed_map
from saltflow.report.figures.style import COLOURS, DASHES, MARKERS, Drawn, Settings, of_top_layer, panels
from saltflow.report.units import Units, labelled
from saltflow.verification.parts import layer_of

_PERIODS = {"": "calibration period", "_whole": "whole record"}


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


def draw(products: list[xr.Dataset], _settings: Settings) -> Drawn:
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
    yield (
        figure,
        "Streamfunctions of the leading noise modes, each with its share of the variance and its correlation time."
        + of_top_layer(products[0]),
    )
