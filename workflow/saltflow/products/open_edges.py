"""Tells a product's reader whether a run was given its open edges, or held them."""

import xarray as xr

from saltflow.products.units import Units

ATTRIBUTE = "open_edges"
_LABELS = {"given": "given: a hindcast", "held": "held: a true forecast"}
_GIVEN = "the source gave its values on the open edges throughout, which a true forecast cannot know"


def sentence(name: str, edges: str) -> str:
    if edges == "given":
        return f"{name} is a hindcast: {_GIVEN}."
    return (
        f"{name} is a true forecast: it holds the open edges at their values at its start. "
        "Its spread leaves out the error that this makes."
    )


def _with(dataset: xr.Dataset, label: str, note: str) -> xr.Dataset:
    notes = "\n".join([note, *dataset.attrs.get("notes", "").splitlines()])
    return dataset.assign_attrs({ATTRIBUTE: label, "notes": notes})


def labelled(dataset: xr.Dataset, name: str, edges: str | None) -> xr.Dataset:
    """An ensemble's product. `edges` is `given`, `held`, or None in a closed basin."""
    return _with(dataset, _LABELS[edges], sentence(name, edges)) if edges else dataset


def labelled_analyses(dataset: xr.Dataset, name: str, record_ett: float, units: Units) -> xr.Dataset:
    """A filter is given its edges while the record lasts."""
    given, end = dataset["time_ett"].values <= record_ett + 1e-6, units.instant_text(record_ett)
    if given.all():
        return labelled(dataset, f"The filter {name}", "given")
    if not given.any():
        note = f"The filter {name} runs past the source's record, so it holds the open edges at their values of {end}."
        return _with(dataset, _LABELS["held"], note)
    note = f"The filter {name} is a hindcast until {end}: the source gave its open edges. After that it holds them."
    return _with(dataset, f"{_LABELS['given']} until {end}; then {_LABELS['held']}", note)
