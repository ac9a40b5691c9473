"""Record, analysis and error in motion, with the stations marked."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator
from PIL import Image

from saltflow.files.netcdf import basin_of
from saltflow.model.grid import Array
from saltflow.report.figures.maps import map_height, show_map
from saltflow.report.figures.style import SEQUENTIAL, panels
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

    def velocity(kind: str) -> Array:
        return factor * np.nan_to_num([shown[f"{component}_unsmoothed_{kind}"].values for component in "uv"])

    flows, doubts = {"analysis": np.hypot(*velocity("mean"))}, {"uncertainty": np.hypot(*velocity("uncertainty"))}
    if scored:
        flows = {"record": np.hypot(*velocity("truth"))} | flows
        doubts = {"error": np.hypot(*(velocity("mean") - velocity("truth")))}
    (first, *_), (doubt,) = flows.values(), doubts.values()
    figure, (axes,) = panels(1, len(flows) + 1, (3.2 * (len(flows) + 1), 1.8 + map_height(basin, 2.8)))
    limit, most = np.percentile(first, 99.8) or 1, np.percentile(doubt, 99.8, axis=(1, 2)).max() or 1
    colours = [{"cmap": SEQUENTIAL, "vmin": 0, "vmax": limit}] * len(flows)
    # The first cycles are far less sure than the last. On a square-root scale both can be read.
    colours.append({"cmap": "Greys", "norm": PowerNorm(0.5, vmin=0, vmax=most)})
    images, marks = [], []
    for panel, (title, fields), scale in zip(axes, (flows | doubts).items(), colours, strict=True):
        images.append(show_map(panel, basin, fields[0], units, interpolation="bilinear", **scale))
        panel.set_title(title)
    for panel, colour in zip(axes[-2:], ("w", "#D55E00"), strict=True):
        marks += [panel.plot([], [], marker, color=colour, markersize=size)[0] for marker, size in ((".", 3), ("x", 4))]
    label = labelled("speed", unit)
    figure.colorbar(images[0], ax=axes[:-1], location="bottom", label=label, aspect=20 * len(flows), extend="max")
    label, ticks = labelled(f"velocity {title}", unit), MaxNLocator(3)  # few, as the scale crowds the larger ones
    figure.colorbar(images[-1], ax=axes[-1], location="bottom", label=label, ticks=ticks, extend="max")
    clock, heading, canvas = axes[0].title, axes[0].get_title(), FigureCanvasAgg(figure)

    # Only what moves is drawn again, which is ten times as fast.
    clock.set_alpha(0)
    canvas.draw()
    clock.set_alpha(1)
    land = [artist for panel in axes for artist in (*panel.images[1:], *panel.collections)]
    still, frames = canvas.copy_from_bbox(figure.bbox), []
    site_cycle, x, y, withheld = (summary[f"site_{part}"].values for part in ("cycle", "x", "y", "withheld"))
    for frame, cycle in enumerate(cycles):
        for image, fields in zip(images, (flows | doubts).values(), strict=True):
            image.set_data(fields[frame])
        for index, mark in enumerate(marks):
            here = (site_cycle == cycle) & (withheld == index % 2)
            mark.set_data(width * x[here], width * y[here])
        clock.set_text(f"{heading} at {units.instant_text(float(shown['time_ett'][frame]))}")
        canvas.restore_region(still)
        for artist in (*images, *land, *marks, clock):
            figure.draw_artist(artist)
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    caption = (
        f"The first and the last analyses of {name}, in motion: the unsmoothed flow"
        f"{' beside the record' * scored}. Dots are the stations that it assimilates; crosses are withheld."
    )
    return frames, caption
