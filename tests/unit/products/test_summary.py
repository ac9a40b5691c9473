import numpy as np
import pytest
import xarray as xr

from saltflow.geometry.basin import Basin
from saltflow.products import open_edges
from saltflow.products.bootstrap import Bootstrap
from saltflow.report.summary import models_share, of_outlook


def share(ratios):
    """From the delivered error over that without the model, `[start, lead]`. Both are zero at lead 0."""
    own = np.pad(np.square(ratios), [(0, 0), (1, 0)])
    squares = np.stack([own, own > 0], axis=1)[:, :, None]
    axes = {"start": range(len(own)), "forecast": ["delivered", "without_model"], "zone": ["all"], "lead": [0, 2, 4]}
    return models_share(xr.DataArray(squares, axes).to_dataset(name="squared_error_by_start"), 1, Bootstrap(200, 0))


@pytest.mark.parametrize(
    ("ratios", "words"),
    [
        ([[0.6, 0.3]] * 2, ["takes 40% off", "at 2 of the 2 leads, by up to 70%"]),
        ([[1.0, 0.9]] * 2, ["none of this skill is clearly the model's", "at 1 of the 2 leads, by up to 10%"]),
        ([[0.99, 1.1]] * 2, ["None of this skill is the model's"]),
        ([[0.3, 0.3], [1.25, 1.25]] * 3, ["None of this skill is the model's"]),  # 9% on average, but by chance
    ],
)
def test_the_model_is_credited_only_with_a_clear_gain(ratios, words):
    assert [each for each in words if each not in share(ratios)] == []


@pytest.mark.parametrize(
    ("edges", "weight", "words"),
    [("given", 0.7, ["a weight of 0.70", "is a hindcast"]), ("relaxed", 0.0, ["None of its skill", "a true forecast"])],
)
def test_an_outlook_says_what_it_owes_to_the_model_and_what_it_was_given(edges, weight, words):
    axes = {"time_ett": [5, 7], "lead": [0, 2], "term": ["model"], "zone": ["all"], **Basin(4).axes}
    sizes = {"u_mean": 3.0, "v_mean": 3.0, "u_uncertainty": 0.5, "v_uncertainty": 0.5}
    maps = {name: (("time_ett", "y", "x"), np.full((2, 5, 5), size)) for name, size in sizes.items()}
    outlook = xr.Dataset(maps | {"weight": (("term", "lead"), [[1, weight]])}, axes)
    said = " ".join(of_outlook(open_edges.labelled(outlook, "ahead", edges), "ahead"))
    assert [each for each in (*words, "typically 3, and its stated uncertainty is 0.5") if each not in said] == []
