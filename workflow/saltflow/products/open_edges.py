"""Tells a product's reader whether a run was given its open edges and a changing wind, or held them.

`outside` names which of the two the basin has.
"""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from saltflow.products.units import Units

EDGES, WIND = "open edges", "wind"
ATTRIBUTES = {EDGES: "open_edges", WIND: "wind"}
_LABELS = {"given": "given: a hindcast", "held": "held: a true forecast", "relaxed": "relaxed: a true forecast"}


def sentence(name: str, edges: str, outside: str = EDGES) -> str:
    if edges == "given":
        given = "the source gave its values on the open edges" if outside == EDGES else f"it was given the {outside}"
        return f"{name} is a hindcast: {given} throughout, which a true forecast cannot know."
    if edges == "relaxed":
        return (
            f"{name} is a true forecast: where no file gives the {outside}, it relaxes towards the mean, and each "
            "member has a departure of its own."
        )
    return (
        f"{name} is a true forecast: it holds the {outside} at {'its value' if outside == WIND else 'their values'} "
        "at its start. Its spread leaves out the error that this makes."
    )


def _with(dataset: xr.Dataset, outside: str, label: str, note: str) -> xr.Dataset:
    notes = dataset.attrs.get("notes", "").splitlines()
    if is_labelled(dataset):  # the first line tells of both
        note = f"{notes.pop(0)} {note}"
    labels = {attribute: label for what, attribute in ATTRIBUTES.items() if what in outside}
    return dataset.assign_attrs(labels | {"notes": "\n".join([note, *notes])})


def is_labelled(dataset: xr.Dataset) -> bool:
    return any(attribute in dataset.attrs for attribute in ATTRIBUTES.values())


def labelled(dataset: xr.Dataset, name: str, edges: str | None, outside: str = EDGES) -> xr.Dataset:
    """`edges` is `given`, `held`, `relaxed`, or None in a closed basin under a steady wind."""
    return _with(dataset, outside, _LABELS[edges], sentence(name, edges, outside)) if edges else dataset


def labelled_ensemble(dataset: xr.Dataset, name: str, entry: Mapping[str, Any]) -> xr.Dataset:
    return labelled(dataset, name, entry.get("edges"), entry.get("outside", EDGES))


def labelled_until(
    dataset: xr.Dataset, name: str, until_ett: float, units: Units, outside: str = EDGES, then: str = "held"
) -> xr.Dataset:
    """A filter is given its edges while the record lasts. It and an outlook are given the wind while that lasts."""
    given, end = dataset["time_ett"].values <= until_ett + 1e-6, units.instant_text(until_ett)
    if given.all():
        return labelled(dataset, name, "given", outside)
    if not given.any():
        note = f"{name} runs past the source's record, so it holds the {outside} at the values of {end}."
        return _with(dataset, outside, _LABELS["held"], note)
    after = "it holds the last values" if then == "held" else "the values relax towards their mean"
    note = f"{name} is a hindcast until {end}: it was given the {outside}. After that {after}."
    return _with(dataset, outside, f"{_LABELS['given']} until {end}; then {_LABELS[then]}", note)
