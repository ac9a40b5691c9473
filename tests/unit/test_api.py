"""The API reference follows the docstrings, and those leave nothing out."""

import inspect
import re
import runpy
from types import SimpleNamespace

import saltflow
from saltflow.compat.paths import MODULES
from support.campaign import ROOT

api = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "write_api.py")))


def is_member(name, reference):
    owner, _, member = name.rpartition(".")
    section = reference.partition(f"\n## {owner}\n")[2].partition("\n## ")[0]
    return bool(re.search(rf"`{member}\b", section))


def test_the_reference_is_current():
    assert api.PAGE.read_text(encoding="utf-8") == api.page(), "run docs/write_api.py"


def test_the_reference_opens_with_the_way_in_and_has_every_public_name():
    headings = re.findall(r"^## saltflow\.(\w+)$", api.page(), re.MULTILINE)
    assert headings[0] == "Sea"
    assert sorted(headings) == sorted(saltflow.__all__)


def test_the_reference_has_every_name_that_the_pages_use():
    pages = "\n".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md") if page != api.PAGE)
    reference = api.page()
    names = set(re.findall(r"(?<!-m )(?<!from )\bsaltflow\.[\w.]*\w", pages))
    for module, imported in re.findall(r"from (saltflow[\w.]*) import (.+)", pages):
        names |= {f"{module}.{name}" for name in imported.split(", ")}
    names = {name for name in names if name.split(".")[1] not in MODULES}  # those of earlier releases
    members = set(re.findall(r"\b(?:basin|solver|sea|Basin|Solver|Sea|Boundary)\.(?!yaml|nc|md|py)(\w+)", pages))
    assert len(names) > 20
    assert len(members) > 5
    assert {name for name in names if name not in reference and not is_member(name, reference)} == set()
    assert {name for name in members if not re.search(rf"`{name}\b", reference)} == set()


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
