"""Truth, analysis and error in motion, with the stations marked."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from saltflow.files.netcdf import basin_of
from saltflow.model.grid import Array
from saltflow.report.figures.maps import map_height, show_map
from saltflow.report.figures.style import DIVERGING, panels
from saltflow.report.units import Units, labelled

_FRAMES = 30


def _shown_cycles(known: Array) -> Array:
    """The first few, in which the filter finds the flow, and then a run of the last."""
    return known if len(known) <= _FRAMES else np.concatenate([known[: _FRAMES // 3], known[-2 * _FRAMES // 3 :]])


def animate(summary: xr.Dataset, name: str, units: Units) -> tuple[Sequence[Image.Image], str]:
    scored = "velocity_analysis_error" in summary
    cycles = _shown_cycles(
        np.flatnonzero(summary["velocity_analysis_error" if scored else "velocity_analysis_spread"].notnull())
    )
    shown, (factor, unit), width, basin = summary.isel(time_ett=cycles), units.speed, units.length[0], basin_of(summary)
    flows = {"analysis": shown["vorticity_mean"].values}
    doubts = {"spread": factor * np.hypot(shown["u_spread"].values, shown["v_spread"].values)}
    if scored:
        flows = {"truth": shown["vorticity_truth"].values} | flows
        doubts = {"error": factor * np.hypot(*((shown[f"{c}_mean"] - shown[f"{c}_truth"]).values for c in "uv"))}
    (first, *_), (doubt,) = flows.values(), doubts.values()
    figure, (axes,) = panels(1, len(flows) + 1, (3.2 * (len(flows) + 1), 1.8 + map_height(basin, 2.8)))
    limit, most = np.percentile(np.abs(first), 99.5) or 1, np.percentile(doubt[len(doubt) // 2 :], 99.8) or 1
    colours = [{"cmap": DIVERGING, "vmin": -limit, "vmax": limit}] * len(flows) + [
        {"cmap": "Greys", "vmin": 0, "vmax": most}
    ]
    images, marks = [], []
    for panel, (title, fields), scale in zip(axes, (flows | doubts).items(), colours, strict=True):
        images.append(show_map(panel, basin, fields[0], units, interpolation="bilinear", **scale))
        panel.set_title(title)
    for panel, colour in zip(axes[-2:], ("k", "#D55E00"), strict=True):
        marks += [panel.plot([], [], marker, color=colour, markersize=size)[0] for marker, size in ((".", 3), ("x", 4))]
    figure.colorbar(
        images[0], ax=axes[:-1], location="bottom", label="vorticity", aspect=20 * len(flows), extend="both"
    )
    figure.colorbar(images[-1], ax=axes[-1], location="bottom", label=labelled(f"velocity {title}", unit), extend="max")
    clock, heading, canvas = axes[0].title, axes[0].get_title(), FigureCanvasAgg(figure)

    # Only what moves is drawn again, which is ten times as fast.
    clock.set_alpha(0)
    canvas.draw()
    clock.set_alpha(1)
    still, frames = canvas.copy_from_bbox(figure.bbox), []
    site_cycle, x, y, withheld = (summary[f"site_{part}"].values for part in ("cycle", "x", "y", "withheld"))
    for frame, cycle in enumerate(cycles):
        for image, fields in zip(images, (flows | doubts).values(), strict=True):
            image.set_data(fields[frame])
        for index, mark in enumerate(marks):
            here = (site_cycle == cycle) & (withheld == index % 2)
            mark.set_data(width * x[here], width * y[here])
        clock.set_text(f"{heading} at {float(shown['time_ett'][frame]):.1f} ett")
        canvas.restore_region(still)
        for artist in (*images, *marks, clock):
            figure.draw_artist(artist)
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    caption = (
        f"The first and the last analyses of {name}, in motion: the mean of its members"
        f"{' beside the truth' * scored}. Dots are the stations that it assimilates; crosses are withheld."
    )
    return frames, caption
