"""How good each value is: the quality flags that reject it, what their codes mean, and the instrument's error."""

import re
from collections.abc import Iterator

import numpy as np

from saltflow.conventions.units import in_si
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.observations import names, roles
from saltflow.observations.file_formats import Field
from saltflow.observations.names import is_missing
from saltflow.observations.records import Fate, Flags
from saltflow.observations.samples import Samples, mapped

DEFAULT = ("good", "probably_good")
# The grade of a meaning is the first that matches some of its words.
GRADES = {
    "not_evaluated": "no_?qc|no_quality|not_(evaluated|checked|assessed|tested|applied)|unchecked|unknown",
    "suspect": "probably_bad|correctable|suspect|questionable|doubtful|uncertain",
    "bad": "bad|fail|failed|(not|no)_(good|ok|valid|acceptable|passed)|invalid|rejected|erroneous|poor",
    "probably_good": "probably_good",
    "good": "good|pass|passed|ok|valid|accepted|acceptable|excellent|correct|best|no_(problems?|errors?)",
    "changed": "changed|adjusted",
    "nominal": "nominal",
    "interpolated": "interpolated|estimated",
    "missing": "missing",
}
_OCEANSITES = "not_evaluated good probably_good suspect bad changed not_used nominal interpolated missing".split()
_QARTOD = {"1": "good", "2": "not_evaluated", "3": "suspect", "4": "bad", "9": "missing"}
_MARKS = {"qc", "qf", "qcflag", "qcflags", "flag", "flags", "quality", "qartod"}
_FILLERS = {"control", "code", "status", "indicator", "agg", "aggregate", "primary", "overall", "operator", "data"}
_FILLERS |= {"seadatanet", "sdn", "rollup", "summary"}
_OF_CURRENTS = ("current", "currents", "velocity", "vel", "uv", "vector")
_OF_PLACES = ("position", "pos", "location", "gps", "time", "date", "juld")
_ERROR_NAMES = (
    "{}_error_std {}_error {}_err {}_std {}_standard_error {}_uncertainty err_{} error_{} {}err {}_sigma sigma_{}"
)


def passing(flags: Flags) -> tuple[str, ...]:
    """The grades and codes that pass, from the user's `flags`."""
    if flags is None:
        return DEFAULT
    given = [flags] if isinstance(flags, str | int) else flags
    if not isinstance(given, list | tuple | set) or not given or not all(isinstance(f, str | int) for f in given):
        raise InputError(f"flags must list the grades or the codes that pass, as in {list(DEFAULT)}, not {flags!r}")
    return tuple(_code(str(each)) for each in given)


def _code(text: str) -> str:
    return "" if is_missing(text) else re.sub(r"^([-+]?\d+)[.,]0*$", r"\1", text.strip()).lower().replace(" ", "_")


def _grade(meaning: str) -> str | None:
    said = names.key(meaning)
    return next((grade for grade, words in GRADES.items() if re.search(rf"(^|_)({words})(_|$)", said)), None)


def _meanings(field: Field) -> list[str]:
    stated = field.text("flag_meanings")
    return ["_".join(words.split()) for words in stated.split(",")] if "," in stated else stated.split()


def is_flag(field: Field) -> bool:
    marked = _MARKS & set(field.name.split("_")) or field.name.endswith("qc")
    declared = field.text("standard_name").endswith(("status_flag", "quality_flag"))
    return bool(marked or declared or {"good", "bad"} & set(map(_grade, _meanings(field))))


def _subject(flag: Field) -> str:
    """Its name without the words that make it a flag."""
    return "_".join(word for word in flag.name.split("_") if word not in _MARKS | _FILLERS).removesuffix("qc")


def _owners(flag: Field, fields: list[Field]) -> list[Field]:
    """The fields that it describes, by their own word, by its name or by its standard_name."""
    others = [each for each in fields if not is_flag(each)]
    listing = [each for each in others if flag.title in each.listed("ancillary_variables")]
    named = [each for each in others if each.name and f"{_subject(flag)}_".startswith(f"{each.name}_")]
    named = [each for each in named if len(each.name) == max(len(other.name) for other in named)]
    standard = [each for each in others if flag.text("standard_name") == f"{each.text('standard_name')} status_flag"]
    return listing + named or standard


def _name_other_states(samples: Samples) -> None:
    """Notes the fields that may bear on quality, but do not say so. OceanSITES' data mode, `_DM`, does not."""
    for field in samples.sheet.fields:
        coded = field.title in samples.data.listed("ancillary_variables") and _meanings(field)
        if (coded or field.name.endswith(("status", "valid"))) and not is_flag(field) and field.name[-3:] != "_dm":
            samples.note(f"{field.title} is not understood as a quality flag, and is not applied")


def _uses(samples: Samples, placing: list[Field], vertical: list[Field]) -> Iterator[tuple[bool, bool, Field]]:
    """The flags that bear on the values, or on the fields that give their place and their depth.

    Each comes as (of_place, lenient, flag). Of a place, a nominal position or time passes. If it is lenient, as for a
    depth or for one test of many, only suspect and bad fail.
    """
    quantity, fields = samples.quantity, samples.sheet.fields
    # IOOS gives a digit for every test in one field, and their verdict in another.
    summed_up = [each.name.replace("_agg", "_tests") for each in fields if each.name.endswith("_agg")]
    for flag in filter(is_flag, fields):
        owners, subject = _owners(flag, fields), _subject(flag)
        spelt = names.quantity_named(subject)[0]
        test = bool(re.search(r"_tests?(_|$)", f"{flag.name} {flag.text('standard_name')}".replace(" ", "_")))
        general = not subject or (subject in _OF_CURRENTS and quantity != "height") or (spelt and spelt == quantity)
        if samples.data in owners or (not owners and (general or (test and flag.name.startswith(("qc", "qartod"))))):
            of_place, lenient = False, test
        elif set(owners) & set(placing) or subject in _OF_PLACES:
            of_place, lenient = True, test
        elif set(owners) & set(vertical):
            of_place, lenient = False, True
        else:
            if not owners and not spelt and subject not in _OF_CURRENTS:
                samples.note(f"the flag {flag.title} is not applied, as nothing says what it describes")
            continue
        if not samples.reaches(flag):
            samples.note(f"the flag {flag.title} is not applied, as it lies on other dimensions")
        elif flag.name not in summed_up:
            yield of_place, lenient, flag


def _numbers_in(field: Field, attribute: str) -> list[str]:
    given = field.attributes.get(attribute, [])
    listed = re.findall(r"-?\w+(?:\.\d*)?", given) if isinstance(given, str) else np.ravel(given).tolist()
    return [re.sub(r"(?<=\d)b$", "", _code(str(each))) for each in listed]


def _raised(field: Field, code: int) -> Iterator[str]:
    """CF's flag_masks let a code have several meanings, or none."""
    masks, values = ([int(each) for each in _numbers_in(field, key)] for key in ("flag_masks", "flag_values"))
    for meaning, mask, value in zip(_meanings(field), masks, values or masks, strict=True):
        if (code & mask == value) if values else (code & mask):
            yield meaning


def _legend(field: Field, codes: list[str]) -> dict[str, list[str]]:
    """The meanings of those codes that can be understood."""
    if meanings := _meanings(field):
        try:
            if "flag_masks" in field.attributes:
                return {code: list(_raised(field, int(code))) or ["good"] for code in codes}
            legend = dict(zip(_numbers_in(field, "flag_values"), meanings, strict=True))
        except ValueError:
            return {}
        if not any(map(_grade, meanings)):
            return {}
        as_characters = {digit: legend[str(ord(digit))] for digit in "0123456789" if str(ord(digit)) in legend}
        legend = as_characters | legend
        return {code: [legend.get(code, code if _grade(code) else "not among its flag_values")] for code in codes}
    said = f"{field.name} {' '.join(map(str, field.attributes.values()))}".lower()
    table = _QARTOD if re.search("qartod|qc_agg", said) else {str(k): meaning for k, meaning in enumerate(_OCEANSITES)}
    if "0" in codes and set(codes) <= {"0", "1"} and not re.search("oceansites|argo|imos|seadatanet", said):
        return {}  # as likely no fault and fault, as unchecked and good
    return {code: [table.get(code, code)] for code in codes if code in table or _grade(code)}


def _verdicts(field: Field, texts: Array, passes: tuple[str, ...], of_place: bool, lenient: bool) -> Array:
    codes = mapped(_code, texts)
    given = sorted(set(codes) - {""})
    legend = _legend(field, given)
    declared = dict(zip(_numbers_in(field, "flag_values"), map(_code, _meanings(field)), strict=False))
    unknown = [code for code in given if code not in legend]
    if unknown and not set(passes) & {*given, *declared.values()} - set(GRADES) and not any(map(str.isdigit, passes)):
        shown = ", ".join(f"{code} ({declared[code]})" if code in declared else code for code in given[:8])
        raise InputError(
            f"the flag {field.title} holds {shown}, which cannot be understood; set `flags` to the codes that pass, "
            "or to all"
        )
    if any(code.isdigit() for code in given):
        legend[""] = ["not_evaluated"]

    def passed(meaning: str) -> bool:
        grade = _grade(meaning)
        tolerated = (of_place and grade == "nominal") or (lenient and grade not in ("suspect", "bad"))
        return tolerated or grade in passes or _code(meaning) in passes

    def verdict(code: str) -> str:
        meanings = legend.get(code, [declared.get(code, "unknown code")] if code else [])
        if code in passes or (all(map(passed, meanings)) and (code not in unknown or declared.get(code) in passes)):
            return ""
        return f"{Fate.QUALITY_FLAG.reason}: {field.title} is {code or 'empty'} ({', '.join(meanings)})"

    return mapped(verdict, codes)


def rejections(samples: Samples, placing: list[Field], vertical: list[Field]) -> Array:
    """For each value, the first flag that rejects it, or empty text."""
    passes, found = passing(samples.request.flags), np.full(samples.count, "", dtype=object)
    if "all" in passes:
        return found
    _name_other_states(samples)
    uses = sorted(_uses(samples, placing, vertical), key=lambda use: use[:2])
    for of_place, lenient, flag in uses:
        found = np.where(found == "", _verdicts(flag, samples.texts(flag), passes, of_place, lenient), found)
    # OceanSITES may grade a whole variable in an attribute, in place of a flag for each value.
    for field in (samples.data, *placing):
        code = _code(field.text("QC_indicator"))
        grade = _grade(_OCEANSITES[int(code)] if re.fullmatch("[0-9]", code) else code)
        flagged = any(of_place != (field is samples.data) for of_place, _, _ in uses)
        if grade in ("suspect", "bad") and not flagged and not {grade, code} & set(passes):
            found[found == ""] = f"{Fate.QUALITY_FLAG.reason}: the QC_indicator of {field.title} is {code} ({grade})"
    return found


def _possible_errors(samples: Samples) -> Iterator[Field]:
    data, quantity, fields = samples.data, samples.quantity, samples.others
    listed = [each for each in fields if each.title in data.listed("ancillary_variables")]
    yield from (each for each in listed if each.text("standard_name").endswith(" standard_error"))
    for spelling in _ERROR_NAMES.split():
        yield from (each for each in fields if each.name in (spelling.format(data.name), spelling.format(quantity)))
    endings = tuple(spelling[2:] for spelling in _ERROR_NAMES.split() if spelling.startswith("{}_"))
    yield from (each for each in listed if each.name.endswith(endings))
    if shared := samples.best("error_std"):
        yield shared
    yield from (each for each in fields if each.text("standard_name") == f"{data.text('standard_name')} standard_error")


def _objection(field: Field, samples: Samples) -> str | None:
    """Why a field that is named like an error is not taken as one."""
    declared = field.name.endswith("error_std") or field.text("standard_name").endswith(" standard_error")
    described = names.key(f"{field.text('standard_name')} {field.text('long_name')}")
    if not declared and roles.is_statistic(field) and "error" not in described:
        return "is a statistic of the flow"
    if "error_velocity" in described or "indicative_error" in described:
        return "is the disagreement of a profiler's beams"
    measures = [names.MEASURES[samples.quantity]] if samples.quantity else names.MEASURES.values()
    value_has_units = samples.data.units.lower() not in names.NO_UNITS or bool(samples.having("units"))
    if field.units.lower() not in names.NO_UNITS:
        fits = any(in_si(field.units, measure) for measure in measures)
    else:
        fits = not (field.units and value_has_units) and "normali" not in described
    if not fits:
        return f"has the units {field.units or '1'!r}"
    # What may or may not be the error gives way to the user's.
    if samples.request.error_std is not None and not declared:
        if value_has_units and not field.units and not samples.sheet.is_table:
            return "has no units"
        if samples.quantity and field.name.endswith("_std"):
            return "may be a statistic of the flow"
    return None


def errors(samples: Samples) -> Field | None:
    """The instrument's error, if the file gives it."""
    if samples.quantity in (None, *names.MEASURES):
        for field in _possible_errors(samples):
            if not (why := _objection(field, samples)):
                return field
            samples.note(f"{field.title} {why}, so it is not taken as an error")
    stated = samples.data.text("error_std")
    return Field("error_std", np.array(stated, dtype=object), ()) if stated else None
