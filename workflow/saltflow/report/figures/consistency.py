"""Convergence of the stochastic scheme."""

import xarray as xr

from saltflow.report.figures.style import Drawn, Settings, line_style, panels

_SERIES = {
    "local": ("one step, with noise", "mean-square error", 2.0),
    "strong": ("fixed time, with noise", "root mean square error", 0.5),
    "deterministic": ("fixed time, no noise", "error", 3.0),
    "exact": ("exact Stratonovich case", "relative error", -1.5),
}


def draw(products: list[xr.Dataset], _settings: Settings) -> Drawn:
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
