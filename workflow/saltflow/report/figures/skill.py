"""Verification scores of several ensembles, side by side."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.report.figures.style import (
    RIVALS,
    Drawn,
    Settings,
    legend_below,
    line_style,
    nearest_lead,
    of_top_layer,
    panels,
)
from saltflow.report.units import Units, labelled, plain_log_ticks
from saltflow.verification.parts import layer_of

Labelled = Mapping[str, xr.Dataset]
_SCORES = {
    "crps": ("fair CRPS", None),
    "error": ("error of the mean", None),
    "spread_over_error": ("spread over error", 1.0),
    "coverage": ("share within one standard deviation", 0.683),
}


def _shown_leads(ensembles: Labelled) -> list[float]:
    return sorted({nearest_lead(next(iter(ensembles.values())), lead) for lead in (1, 5, 10)})


def _units(ensembles: Labelled) -> Units:
    return Units.of(next(iter(ensembles.values())))


def _scores(ensembles: Labelled) -> Drawn:
    figure, axes = panels(2, 2, (10, 6.6 + 0.2 * len(ensembles)), sharex=True)
    units = _units(ensembles)
    for panel, (score, (meaning, ideal)) in zip(axes.flat, _SCORES.items(), strict=True):
        factor, unit = (1.0, "") if ideal else units.speed
        for index, (label, scores) in enumerate(ensembles.items()):
            later, style = scores.isel(lead=slice(1, None)), line_style(index)
            leads, interval = units.time[0] * later["lead"], factor * later[f"velocity_{score}_interval"]
            panel.plot(leads, factor * later[f"velocity_{score}"], label=label, **style)
            panel.fill_between(leads, *interval, color=style["color"], alpha=0.15, linewidth=0)
        if len({scores.sizes["wavenumber"] for scores in ensembles.values()}) == 1 and not ideal:
            for rival, style in RIVALS.items():
                panel.plot(leads, factor * later[f"velocity_{rival}_{score}"], **style)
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


def _ranks(ensembles: Labelled) -> Drawn:
    leads = _shown_leads(ensembles)
    figure, (axes,) = panels(1, len(leads), (10, 3.4 + 0.2 * len(ensembles)), sharey=True)
    for panel, lead in zip(axes, leads, strict=True):
        for index, (label, scores) in enumerate(ensembles.items()):
            density = scores.sizes["rank"] * scores["velocity_rank_histogram"].sel(lead=lead)
            panel.semilogy(scores["rank"], density, drawstyle="steps-mid", label=label, **line_style(index))
        panel.axhline(1, color="k", linewidth=0.8)
        panel.set_title(f"lead {_units(ensembles).time_text(lead)}")
        panel.set(xlabel="rank of the truth (0 lowest, 1 highest)", xlim=(0, 1))
    axes[0].set_ylabel("frequency over that expected")
    legend_below(figure, axes[0], 1)
    yield (
        figure,
        "Rank histograms of smoothed velocity, shores left out and ties broken at random. "
        "Flat is reliable, a U too narrow, a dome too wide.",
    )


def _spectra(ensembles: Labelled) -> Drawn:
    leads = _shown_leads(ensembles)
    figure, (axes,) = panels(1, len(leads), (10, 3.8 + 0.2 * len(ensembles)), sharey=True)
    units = _units(ensembles)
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
    yield (
        figure,
        "Energy spectra of the smoothed flow, averaged over members and starts, beside the truth's on each grid.",
    )


def _shape(ensembles: Labelled) -> Drawn:
    units = _units(ensembles)
    figure, (axes,) = panels(1, 3, (10, 3.4 + 0.2 * len(ensembles)))
    for index, (label, scores) in enumerate(ensembles.items()):
        later = scores.isel(lead=slice(1, None))
        skewness, kurtosis = (np.concatenate([later[f"{c}_{name}"] for c in "uv"]) for name in ("skewness", "kurtosis"))
        series = np.abs(skewness).mean(axis=(0, 2)), kurtosis.mean(axis=(0, 2)), later["non_gaussian_share"]
        for panel, values in zip(axes, series, strict=True):
            panel.plot(units.time[0] * later["lead"], values, label=label, **line_style(index))
    for panel, meaning in zip(
        axes, ("mean absolute skewness", "mean excess kurtosis", "share rejecting normality"), strict=True
    ):
        panel.set(xlabel=units.lead_label, ylabel=meaning)
    axes[-1].set_ylim(-0.03, 1.03)
    legend_below(figure, axes[0], 1)
    caption = (
        "Shape of the ensembles at the observation points: skewness and kurtosis of velocity, and the share of "
        "corrected Shapiro-Wilk tests, over all four variables, that reject normality at 5%."
    )
    yield figure, caption


def draw(products: list[xr.Dataset], settings: Settings) -> Drawn:
    entries = from_settings(settings)
    one_method = len(entries) > 1 and len({entry.method for entry in entries}) == 1
    labels = [f"{entry.name}: {entry.size_label if one_method else entry.method_label}" for entry in entries]
    for figures in (_scores, _ranks, _spectra, _shape):
        for figure, caption in figures(dict(zip(labels, map(layer_of, products), strict=True))):
            yield figure, caption + of_top_layer(products[0])
