"""The API reference follows the docstrings, and those leave nothing out."""

import inspect
import re
import runpy
from types import SimpleNamespace

import saltflow
from support.campaign import ROOT

api = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "write_api.py")))


def test_the_reference_is_current():
    assert api.PAGE.read_text(encoding="utf-8") == api.page(), "run docs/write_api.py"


def test_every_public_name_has_a_docstring_that_names_its_arguments():
    assert {f"saltflow.{name}" for name in saltflow.__all__} < set(api.public())
    for heading, value in api.public().items():
        for name, each in [(heading.rpartition(".")[2], value), *api.members(value)]:
            text = api.own_docstring(name, each)
            assert text, f"{heading}: {name}"
            if name == "track_amplitude":  # it refers to these
                text += saltflow.fit_amplitude.__doc__
            if callable(each) and not name.endswith("Error") and heading not in api.GIVEN_IN_THE_DOCS:
                named = [p.name for p in inspect.signature(each).parameters.values() if p.kind != p.VAR_KEYWORD]
                assert [word for word in named if word != "self" and not re.search(rf"`{word}\b", text)] == [], name
