"""What follows from an option's one declaration."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal

import pytest
from pydantic import ValidationError

from saltflow.campaign.config.schema import with_keys_of
from saltflow.ensemble.catalogue import Entry
from saltflow.ensemble.options import Bounds, OnlyWith, check_options, stored_options
from saltflow.errors import InputError
from saltflow.keys.values import Section


@dataclass(frozen=True)
class Stirring:
    tool: Literal["spoon", "whisk"] = "spoon"
    wires: Annotated[int, Bounds(at_least=2, at_most=9), OnlyWith("tool", ("whisk",))] = 4
    _: KW_ONLY
    tilt: Annotated[float | None, Bounds(above=-1, below=1)] = 0.0


@with_keys_of(Stirring, but=())
class StirringKeys(Section):
    pass


def test_an_option_is_stored_where_it_applies_and_an_added_one_only_away_from_its_default():
    assert stored_options(Stirring, vars(Stirring()) | {"bowl": 1}) == {"tool": "spoon"}
    assert stored_options(Stirring, vars(Stirring("whisk", tilt=None))) == {"tool": "whisk", "wires": 4, "tilt": None}


@pytest.mark.parametrize("given", [{}, {"tool": "whisk", "wires": 9}, {"tilt": -0.5}, {"tilt": None}])
def test_the_library_and_the_config_take_the_same_values(given):
    check_options(Stirring(**given))
    assert StirringKeys(**given).model_dump() == vars(Stirring(**given))


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("tool", "fork", "one of spoon, whisk"),
        ("wires", 1, "a whole number from 2 to 9"),
        ("wires", 2.5, "a whole number"),
        ("wires", None, "a whole number"),
        ("tilt", -1, "above -1"),
        ("tilt", 1, "below 1"),
        ("tilt", float("nan"), "a finite number"),
        ("tilt", True, "a finite number"),
    ],
)
def test_the_library_and_the_config_refuse_the_same_values(name, value, reason):
    with pytest.raises(InputError, match=f"{name} must be {reason}"):
        check_options(Stirring(**{name: value}))
    with pytest.raises(ValidationError, match=name):
        StirringKeys(**{name: value})


def test_an_added_option_names_an_ensemble_only_away_from_its_default():
    @dataclass(frozen=True)
    class Later(Entry):
        _: KW_ONLY
        tilt: float = 0.0

    plain, tilted = Later("a", "a", 8, 2), Later("a", "a", 8, 2, tilt=0.5)
    assert plain.description == Entry("a", "a", 8, 2).description
    assert plain.method_label == "deformed start, white noise (the paper's)"
    assert tilted.description == plain.description | {"tilt": 0.5}
    assert tilted.method_label == "deformed start, white noise, tilt 0.5"
