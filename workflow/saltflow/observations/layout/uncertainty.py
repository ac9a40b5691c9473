"""Which field holds the instrument's error."""

from collections.abc import Iterator

from saltflow.conventions.units import in_si
from saltflow.observations.formats import names
from saltflow.observations.formats.table import Field
from saltflow.observations.layout import roles
from saltflow.observations.layout.request import Request
from saltflow.observations.layout.samples import Samples

MEASURES = {
    "u": "velocity",
    "v": "velocity",
    "speed": "velocity",
    "streamfunction": "streamfunction",
    "height": "length",
}
NO_UNITS = ("", "1", "-", "none", "ett", "model", "nondimensional", "non-dimensional", "dimensionless")
_SPELLINGS = (
    "{}_error_std {}_error {}_err {}_std {}_standard_error {}_uncertainty err_{} error_{} {}err {}_sigma sigma_{}"
)


def _candidates(samples: Samples, quantity: str | None) -> Iterator[Field]:
    data = samples.data
    fields = [each for each in samples.sheet.fields if each is not data and samples.reaches(each)]
    listed = [each for each in fields if each.title in data.listed("ancillary_variables")]
    yield from (each for each in listed if each.text("standard_name").endswith(" standard_error"))
    for spelling in _SPELLINGS.split():
        yield from (each for each in fields if each.name in (spelling.format(data.name), spelling.format(quantity)))
    endings = tuple(spelling[2:] for spelling in _SPELLINGS.split() if spelling.startswith("{}_"))
    yield from (each for each in listed if each.name.endswith(endings))
    if shared := samples.best("error_std"):
        yield shared
    yield from (each for each in fields if each.text("standard_name") == f"{data.text('standard_name')} standard_error")


def _objection(field: Field, samples: Samples, quantity: str | None, request: Request) -> str | None:
    declared = field.name.endswith("error_std") or field.text("standard_name").endswith(" standard_error")
    described = names.key(f"{field.text('standard_name')} {field.text('long_name')}")
    if not declared and roles.is_statistic(field) and "error" not in described:
        return "is a statistic of the flow"
    if "error_velocity" in described or "indicative_error" in described:
        return "is the disagreement of a profiler's beams"
    measures = [MEASURES[quantity]] if quantity else MEASURES.values()
    value_has_units = samples.data.units.lower() not in NO_UNITS or bool(samples.having("units"))
    if field.units.lower() not in NO_UNITS:
        fits = any(in_si(field.units, measure) for measure in measures)
    else:
        fits = not (field.units and value_has_units) and "normali" not in described
    if not fits:
        return f"has the units {field.units or '1'!r}"
    # What may or may not be the error gives way to the user's.
    if request.error_std is not None and not declared:
        if value_has_units and not field.units and samples.sheet.places is None:
            return "has no units"
        if quantity and field.name.endswith("_std"):
            return "may be a statistic of the flow"
    return None


def error_field(samples: Samples, quantity: str | None, request: Request) -> Field | None:
    if quantity and quantity not in MEASURES:
        return None
    for field in _candidates(samples, quantity):
        if not (why := _objection(field, samples, quantity, request)):
            return field
        request.note(samples.sheet.origin, f"{field.title} {why}, so it is not taken as an error")
    return None
