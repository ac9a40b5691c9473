"""Box plots of the members at the observation points."""

import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.report.figures.style import COLOURS, Drawn, Settings, names, nearest_lead, of_top_layer, point_panels
from saltflow.report.units import Units, labelled
from saltflow.verification.parts import layer_of

_PARTS = ("whislo", "q1", "med", "q3", "whishi")


def draw(products: list[xr.Dataset], settings: Settings) -> Drawn:
    (entry,), leads = from_settings(settings), sorted({nearest_lead(products[0], lead) for lead in range(1, 6)})
    scores = layer_of(products[0]).sel(lead=leads).transpose("point", "lead", ...)
    units = Units.of(scores)
    for variable, name in names(scores).items():
        factor, unit = units.quantity(variable)
        figure, axes = point_panels(scores, units.lead_label, labelled(name, unit))
        for panel, boxes, members in zip(
            axes, factor * scores[f"{variable}_box"].values, factor * scores[f"{variable}_ordered"].values, strict=True
        ):
            drawn = [
                dict(zip(_PARTS, box, strict=True), fliers=values[(values < box[0]) | (values > box[-1])])
                for box, values in zip(boxes, members, strict=True)
            ]
            panel.bxp(
                drawn, manage_ticks=False, widths=0.5, medianprops={"color": COLOURS[1]}, flierprops={"markersize": 3}
            )
        axes[0].set_xticks(range(1, len(leads) + 1), [f"{units.time[0] * lead:.5g}" for lead in leads])
        caption = (
            f"Members of {entry.name} for smoothed {name}, from the first start. Boxes span the quartiles; "
            "circles lie more than 1.5 box heights beyond them."
        )
        yield figure, caption + of_top_layer(scores)
