"""Ends of stochastic paths around the true one."""

import xarray as xr

from saltflow.files.netcdf import basin_of
from saltflow.report.figures.style import COLOURS, Drawn, Settings, legend_below, of_top_layer, point_panels
from saltflow.report.units import Units
from saltflow.verification.parts import layer_of


def draw(products: list[xr.Dataset], _settings: Settings) -> Drawn:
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
