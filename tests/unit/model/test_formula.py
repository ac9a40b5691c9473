import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from saltflow import InputError
from saltflow.geometry import grid
from saltflow.geometry.formula import evaluate

X, Y = grid.vertices(4)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0", 0 * X),
        ("-x^2 + 2*y**3", -(X**2) + 2 * Y**3),
        (" 1e-2*exp(-hypot(x-0.5,\n y))", 0.01 * np.exp(-np.hypot(X - 0.5, Y))),
        ("sin(pi*x)/e", np.sin(np.pi * X) / np.e),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(evaluate(text, 4), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("z + 1", "cannot hold 'z'"),
        ("x.real", "cannot hold"),
        ("[x for x in y]", "cannot hold"),
        ("sin(x, y)", "takes 1 argument"),
        ("2x", "cannot read"),
        ("", "cannot read"),
        ("1/x", "not finite at x=0"),
        ("9**9**9**9", "not finite"),
        ("9" * 400, "cannot read"),
        ("x+" * 2000 + "x", "2000 characters"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        evaluate(text, 4)


def test_python_is_not_run(tmp_path):
    with pytest.raises(InputError):
        evaluate(f"open({str(tmp_path / 'made')!r}, 'w')", 4)
    assert not (tmp_path / "made").exists()


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"xy12.e+-*/^(), _'\0", "sin", "pi"]), max_size=8).map("".join))
def test_any_text_gives_a_finite_field_or_a_clear_error(text):
    with contextlib.suppress(InputError):
        assert np.isfinite(evaluate(text, 4)).all()
