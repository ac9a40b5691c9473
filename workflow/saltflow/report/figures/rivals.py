"""Ensembles on one grid beside the forecasts that need no model: in all the water, near the coast and away from it."""

import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.report.figures.style import RIVALS, Drawn, Settings, legend_below, line_style, of_top_layer, panels
from saltflow.report.units import Units, labelled
from saltflow.verification.parts import ZONES, layer_of


def draw(products: list[xr.Dataset], settings: Settings) -> Drawn:
    ensembles, units = [layer_of(scores) for scores in products], Units.of(products[0])
    first, (factor, unit) = ensembles[0], units.speed
    zones = {"velocity": "all the water"} | {f"velocity_{zone}": words for zone, words in ZONES.items()}
    zones = {name: words for name, words in zones.items() if f"{name}_unsmoothed_error" in first}
    figure, axes = panels(len(zones), 2, (10, 1.2 + 2.6 * len(zones) + 0.1 * len(products)), sharex=True)
    leads = units.time[0] * first["lead"]
    for row, (quantity, where) in zip(axes, zones.items(), strict=True):
        for panel, (score, meaning) in zip(row, {"error": "error of the mean", "crps": "CRPS"}.items(), strict=True):
            for index, (entry, scores) in enumerate(zip(from_settings(settings), ensembles, strict=True)):
                name, style = f"{quantity}_unsmoothed_{score}", line_style(index)
                panel.plot(leads, factor * scores[name], label=entry.name, **style)
                bounds = factor * scores[f"{name}_interval"]
                panel.fill_between(leads, *bounds, color=style["color"], alpha=0.15, linewidth=0)
            for rival, style in RIVALS.items():
                panel.plot(leads, factor * first[f"{quantity}_unsmoothed_{rival}_{score}"], **style)
            panel.set(ylabel=labelled(meaning, unit), ylim=(0, None), title=where * (len(zones) > 1))
    for panel in axes[-1]:
        panel.set_xlabel(units.lead_label)
    legend_below(figure, axes[0, 0], 4)
    caption = (
        "The unsmoothed velocity against the record; lower is better. The statistical forecast damps the start's "
        "departure from the calibration period's mean. It and persistence start from the record itself, so at short "
        "leads they have detail that the coarse grid cannot hold."
    )
    yield figure, caption + of_top_layer(first)
