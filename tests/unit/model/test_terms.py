"""The table of terms, and a `Physics` that travels whole."""

from dataclasses import fields

import numpy as np
import pytest

from saltflow import Basin, InputError, Layers, Physics, Solver
from saltflow.campaign.config.physics import PhysicsKeys
from saltflow.files import fine, terms
from saltflow.model.physics import TERMS
from saltflow.model.starting import Start

CHANNEL = Basin(16, 0.5, True, layers=Layers((0.25, 0.75), (0, 30, 0)))
FORCING = np.sin(2 * np.pi * CHANNEL.vertices[1])


def test_the_table_has_every_term_and_knows_which_the_config_has():
    assert set(TERMS) == {field.name for field in fields(Physics)} - {"step_scale"}
    configured = {key for key, term in TERMS.items() if term.configured}
    assert configured | {"bottom"} == set(TERMS) & set(PhysicsKeys.model_fields)  # the config's bottom is a depth


@pytest.mark.parametrize(
    ("key", "units", "in_model"),
    [("forcing", "s-2", 100), ("damping", "s-1", 10), ("beta", "m-1 s-1", 20), ("stress", "m s-2", 50)],
)
def test_each_term_has_its_dimension(key, units, in_model):
    assert (TERMS[key].si_units, TERMS[key].in_model_units(1, length_unit=2, time_unit=10)) == (units, in_model)


@pytest.mark.parametrize("by_band", [False, True])
def test_a_physics_from_a_file_and_settings_runs_as_the_same_arguments_do(tmp_path, by_band):
    stored, path = {"forcing": FORCING, "damping": [0.1, 0.2], "stress": 0.3}, tmp_path / "start.nc"
    fine.write(path, {}, Start(CHANNEL, stored, np.zeros(CHANNEL.corner_shape)))
    physics = terms.read_physics(path, {"damping": None, "beta": 4.0, "cells": 16}, by_band=by_band)
    start = "sin(2*pi*x)*y"
    solvers = Solver.of(CHANNEL, physics, vorticity=start), Solver(basin=CHANNEL, beta=4.0, vorticity=start, **stored)
    for solver in solvers:
        solver.advance(0.01, 3)
    np.testing.assert_array_equal(solvers[0].vorticity, solvers[1].vorticity)


def test_a_term_that_needs_a_channel_is_refused_elsewhere():
    with pytest.raises(InputError, match="stress needs a channel"):
        Solver.of(Basin(8), Physics(stress=0.1))
