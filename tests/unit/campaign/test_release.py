"""A release says when it changes a stage's numbers. See 'Changing the code' in docs/development.md."""

import ast

import pytest

from saltflow.campaign.stages.registry import STAGES
from saltflow.campaign.state import fingerprint
from saltflow.model import physics
from support import numbers

DEAR = [rule for rule, stage in STAGES.items() if stage.revision]


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    return numbers.measure(tmp_path_factory.mktemp("numbers"))


def test_the_code_is_recorded_as_released():
    assert fingerprint.RELEASED.read_text() == fingerprint.release_table(STAGES.values()), "run tests/record_release.py"


@pytest.mark.parametrize("rule", DEAR)
def test_a_stage_gives_the_numbers_of_its_revision(measured, rule):
    then = numbers.recorded()[rule]
    assert then["revision"] == STAGES[rule].revision, "run tests/record_release.py"
    assert len(then) > 1
    assert numbers.differences(then, measured[rule]) == [], "mend that, or raise the stage's revision"


def test_a_small_change_to_the_numbers_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(numbers, "CAMPAIGNS", {"tiny": {"physics": {"forcing": f"1.001*{physics.PAPER_FORCING}"}}})
    now = numbers.measure(tmp_path)
    for rule in ("fine_segment", "particle"):
        assert "tiny: streamfunction" in numbers.differences(numbers.recorded()[rule], now[rule])


def test_a_digest_rests_on_no_version_of_python():
    source = 'def f(a, *, b=None):\n    "Said."\n    return f"{a:{b}}" + g(0)[1:]  # why\n'
    tree = ast.parse(source)
    newer = ast.parse(source.replace("Said.", "Reworded."))
    newer.body[0]._fields += ("added_by_a_later_python",)
    newer.body[0].added_by_a_later_python = []
    assert fingerprint._outline(tree) == fingerprint._outline(newer)
    for old, new in (("g(0)", "g(False)"), ("[1:]", "[:1]"), ("b=None", "b"), ("+", "-")):
        assert fingerprint._outline(tree) != fingerprint._outline(ast.parse(source.replace(old, new)))
