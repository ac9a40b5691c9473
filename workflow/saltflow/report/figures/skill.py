"""Scores of ensembles: side by side, beside the forecasts that need no model, and by layer."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.files.netcdf import basin_of
from saltflow.products.parts import ZONES, layer_of
from saltflow.products.units import Units
from saltflow.products.variables import unsmoothed_flow
from saltflow.report.figures.maps import map_height, show_map
from saltflow.report.figures.style import (
    BASELINES,
    SEQUENTIAL,
    Drawn,
    Settings,
    labelled,
    legend_below,
    line_style,
    nearest_lead,
    of_top_layer,
    panels,
    plain_log_ticks,
    plot_score,
)

Labelled = Mapping[str, xr.Dataset]
_SCORES = {
    "crps": ("fair CRPS", None),
    "error": ("error of the mean", None),
    "spread_over_error": ("spread over error", 1.0),
    "coverage": ("share within one standard deviation", 0.683),
}


def _shown_leads(ensembles: Labelled) -> list[float]:
    return sorted({nearest_lead(next(iter(ensembles.values())), lead) for lead in (1, 5, 10)})


def _scores(ensembles: Labelled, units: Units) -> Drawn:
    figure, axes = panels(2, 2, (10, 6.6 + 0.2 * len(ensembles)), sharex=True)
    for panel, (score, (meaning, ideal)) in zip(axes.flat, _SCORES.items(), strict=True):
        factor, unit = (1.0, "") if ideal else units.speed
        for index, (label, scores) in enumerate(ensembles.items()):
            later = scores.isel(lead=slice(1, None))
            leads = units.time[0] * later["lead"]
            plot_score(panel, leads, later, f"velocity_{score}", factor, index, label)
        if len({scores.sizes["wavenumber"] for scores in ensembles.values()}) == 1 and not ideal:
            for baseline, style in BASELINES.items():
                panel.plot(leads, factor * later[f"velocity_{baseline}_{score}"], **style)
        if ideal:
            panel.axhline(ideal, color="k", linewidth=0.8)
        panel.set(ylabel=labelled(meaning, unit), ylim=(0, None))
    for panel in axes[-1]:
        panel.set_xlabel(units.lead_label)
    legend_below(figure, axes[0, 0], 1)
    caption = (
        "Smoothed velocity in open water. Lower CRPS and error are better; thin black lines mark a reliable "
        "Gaussian ensemble. Bands are 95% bootstrap intervals over the starts, where there are enough. "
        "An exact start is the truth itself, which a real forecaster does not have."
    )
    yield figure, caption


def _ranks(ensembles: Labelled, units: Units) -> Drawn:
    leads = _shown_leads(ensembles)
    figure, (axes,) = panels(1, len(leads), (10, 3.4 + 0.2 * len(ensembles)), sharey=True)
    for panel, lead in zip(axes, leads, strict=True):
        for index, (label, scores) in enumerate(ensembles.items()):
            density = scores.sizes["rank"] * scores["velocity_rank_histogram"].sel(lead=lead)
            panel.semilogy(scores["rank"], density, drawstyle="steps-mid", label=label, **line_style(index))
        panel.axhline(1, color="k", linewidth=0.8)
        panel.set_title(f"lead {units.time_text(lead)}")
        panel.set(xlabel="rank of the truth (0 lowest, 1 highest)", xlim=(0, 1))
    axes[0].set_ylabel("frequency over that expected")
    legend_below(figure, axes[0], 1)
    caption = (
        "Rank histograms of smoothed velocity, shores left out and ties broken at random. "
        "Flat is reliable, a U too narrow, a dome too wide."
    )
    yield figure, caption


def _energy_spectra(ensembles: Labelled, units: Units) -> Drawn:
    leads = _shown_leads(ensembles)
    figure, (axes,) = panels(1, len(leads), (10, 3.8 + 0.2 * len(ensembles)), sharey=True)
    factor, unit = units.quantity("energy")
    label_of_waves = f"wavelength ({units.length[1]})" if units.scales else "half waves in a basin width"

    def along(spectrum: xr.DataArray) -> xr.DataArray:
        return 2 * units.length[0] / spectrum["wavenumber"] if units.scales else spectrum["wavenumber"]

    for panel, lead in zip(axes, leads, strict=True):
        truths = {scores.sizes["wavenumber"]: scores["spectrum_truth"].sel(lead=lead) for scores in ensembles.values()}
        for index, truth in enumerate(truths.values()):
            label = None if index else "truth"
            panel.loglog(along(truth[truth > 0]), factor * truth[truth > 0], color="0.7", linewidth=4, label=label)
        for index, (label, scores) in enumerate(ensembles.items()):
            style = line_style(index) | {"markevery": 0.2}
            members = scores["spectrum_members"].sel(lead=lead)  # a low basin has no wave in some shells
            panel.loglog(along(members[members > 0]), factor * members[members > 0], label=label, **style)
        panel.set(title=f"lead {units.time_text(lead)}", xlabel=label_of_waves)
        panel.xaxis.set_inverted(bool(units.scales))
        plain_log_ticks(panel.xaxis)
    axes[0].set_ylabel(labelled("kinetic energy in the shell", unit))
    legend_below(figure, axes[0], 1)
    caption = "Energy spectra of the smoothed flow, averaged over members and starts, beside the truth's on each grid."
    yield figure, caption


def _shape(ensembles: Labelled, units: Units) -> Drawn:
    figure, (axes,) = panels(1, 3, (10, 3.4 + 0.2 * len(ensembles)))
    for index, (label, scores) in enumerate(ensembles.items()):
        later = scores.isel(lead=slice(1, None))
        skewness, kurtosis = (np.concatenate([later[f"{c}_{name}"] for c in "uv"]) for name in ("skewness", "kurtosis"))
        series = np.abs(skewness).mean(axis=(0, 2)), kurtosis.mean(axis=(0, 2)), later["non_gaussian_share"]
        for panel, values in zip(axes, series, strict=True):
            panel.plot(units.time[0] * later["lead"], values, label=label, **line_style(index))
    meanings = "mean absolute skewness", "mean excess kurtosis", "share rejecting normality"
    for panel, meaning in zip(axes, meanings, strict=True):
        panel.set(xlabel=units.lead_label, ylabel=meaning)
    axes[-1].set_ylim(-0.03, 1.03)
    legend_below(figure, axes[0], 1)
    caption = (
        "Shape of the ensembles at the observation points: skewness and kurtosis of velocity, and the share of "
        "corrected Shapiro-Wilk tests, over all four variables, that reject normality at 5%."
    )
    yield figure, caption


def draw_skill(products: list[xr.Dataset], settings: Settings) -> Drawn:
    entries = from_settings(settings)
    one_method = len(entries) > 1 and len({entry.method for entry in entries}) == 1
    labels = [f"{entry.name}: {entry.size_label if one_method else entry.method_label}" for entry in entries]
    ensembles, units = dict(zip(labels, map(layer_of, products), strict=True)), Units.of(products[0])
    for figures in (_scores, _ranks, _energy_spectra, _shape):
        for figure, caption in figures(ensembles, units):
            yield figure, caption + of_top_layer(products[0])


def draw_baselines(products: list[xr.Dataset], settings: Settings) -> Drawn:
    ensembles, units = [layer_of(scores) for scores in products], Units.of(products[0])
    first, (factor, unit) = ensembles[0], units.speed
    zones = {"velocity": "all the water"} | {f"velocity_{zone}": words for zone, words in ZONES.items()}
    zones = {name: words for name, words in zones.items() if f"{name}_unsmoothed_error" in first}
    figure, axes = panels(len(zones), 2, (10, 1.2 + 2.6 * len(zones) + 0.1 * len(products)), sharex=True)
    leads = units.time[0] * first["lead"]
    for row, (quantity, where) in zip(axes, zones.items(), strict=True):
        for panel, (score, meaning) in zip(row, {"error": "error of the mean", "crps": "CRPS"}.items(), strict=True):
            for index, (entry, scores) in enumerate(zip(from_settings(settings), ensembles, strict=True)):
                plot_score(panel, leads, scores, f"{quantity}_unsmoothed_{score}", factor, index, entry.name)
            for baseline, style in BASELINES.items():
                panel.plot(leads, factor * first[f"{quantity}_unsmoothed_{baseline}_{score}"], **style)
            panel.set(ylabel=labelled(meaning, unit), ylim=(0, None), title=where if len(zones) > 1 else "")
    for panel in axes[-1]:
        panel.set_xlabel(units.lead_label)
    legend_below(figure, axes[0, 0], 4)
    caption = (
        "The unsmoothed velocity against the record; lower is better. The statistical forecast damps the start's "
        "departure from the calibration period's mean. It and persistence start from the record itself, so at short "
        "leads they have detail that the coarse grid cannot hold."
    )
    yield figure, caption + of_top_layer(first)


def _maps(now: xr.Dataset, name: str, units: Units) -> Drawn:
    basin, (factor, unit) = basin_of(now), units.speed
    mean, truth = (factor * unsmoothed_flow(now, kind)[:2] for kind in ("mean", "truth"))
    speeds = {"record": np.hypot(*truth), "forecast": np.hypot(*mean), "error": np.hypot(*(mean - truth))}
    figure, axes = panels(basin.layer_count, 3, (10, 0.6 + (0.35 + map_height(basin, 2.6)) * basin.layer_count))
    for layer, row in enumerate(axes):
        limit = np.nanpercentile(speeds["record"][layer], 99.8) or 1
        for panel, (title, fields) in zip(row, speeds.items(), strict=True):
            image = show_map(panel, basin, fields[layer], units, cmap=SEQUENTIAL, vmin=0, vmax=limit)
            panel.set_title(f"layer {layer}: {title}")
        figure.colorbar(image, ax=row, label=labelled("speed", unit), extend="max", aspect=10)
    caption = (
        f"The unsmoothed record and forecast {name} in each layer, {units.duration_text(float(now['lead']))} after "
        "the first start. Layer 0 is the top, and each has its own colour scale."
    )
    yield figure, caption


def _profiles(ensembles: dict[str, xr.Dataset], units: Units) -> Drawn:
    first, (factor, unit) = next(iter(ensembles.values())), units.speed
    layers = first["layer"].values
    shown = {
        "error": (labelled("error", unit), factor),
        "crps": (labelled("CRPS", unit), factor),
        "uncertainty_over_error": ("uncertainty over error", 1.0),
    }
    figure, (axes,) = panels(1, 3, (10, 2.6 + 0.2 * len(layers) + 0.1 * len(ensembles)), sharey=True)
    for panel, (score, (label, scale)) in zip(axes, shown.items(), strict=True):
        for index, (name, scores) in enumerate(ensembles.items()):
            panel.plot(scale * scores[f"velocity_unsmoothed_{score}"], layers, label=name, **line_style(index))
        for baseline, style in BASELINES.items():
            if (name := f"velocity_unsmoothed_{baseline}_{score}") in first:
                panel.plot(scale * first[name], layers, **style)
        panel.set(xlabel=label, xlim=(0, None))
        panel.locator_params(axis="x", nbins=4)
    axes[-1].axvline(1, color="k", linewidth=0.8)
    axes[-1].set_xlim(0, max(1.2, axes[-1].get_xlim()[1]))
    axes[0].set(ylabel="layer (0 is the top)", yticks=layers, ylim=(layers[-1] + 0.3, -0.3))
    legend_below(figure, axes[0], 4)
    when = units.duration_text(float(first["lead"]))
    yield figure, f"Scores of the unsmoothed velocity in each layer after {when}, on {basin_of(first).cells} cells."


def draw_layers(products: list[xr.Dataset], settings: Settings) -> Drawn:
    """The products are the first entry's ensemble, and then each entry's scores."""
    merged, *scores = (product.isel(lead=settings["lead"]) for product in products)
    names, units = [entry.name for entry in from_settings(settings)], Units.of(merged)
    yield from _profiles(dict(zip(names, scores, strict=True)), units)
    yield from _maps(merged.isel(start=0), names[0], units)
