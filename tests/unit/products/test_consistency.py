"""The consistency lemma. Each check with noise must also fail for the scaling that Algorithm 2 prints."""

from functools import partial

import numpy as np
import pytest

from saltflow import Solver
from saltflow.products.consistency import LOCAL_STEPS, STEPS, Experiment, conservation, order


class AsPrinted(Solver):
    """Adds theta to psi and then multiplies by dt."""

    def advance(self, dt, steps, noise=None):
        super().advance(dt, steps, None if noise is None else noise * dt)


def local_error_has_order_two(experiment, random):
    return 1.8 < order(LOCAL_STEPS, experiment.local_errors(8, random)) < 2.2


def strong_order_is_near_a_half(experiment, random):
    return 0.25 < order(STEPS, experiment.strong_errors(8, random)) < 0.7


def mean_step_matches_the_ito_term(experiment, _random):
    return experiment.ito_misfits().max() < 0.03


def exact_solution_is_approached(experiment, random):
    errors = experiment.exact_errors(random)
    return errors[-1] < 0.02 and (errors[1:] < errors[:-1] / 2).all()


@pytest.mark.parametrize(
    "holds",
    [
        local_error_has_order_two,
        strong_order_is_near_a_half,
        mean_step_matches_the_ito_term,
        exact_solution_is_approached,
    ],
)
def test_holds_for_the_scheme_and_not_as_printed(holds):
    assert holds(Experiment(), np.random.default_rng(1))
    assert holds(Experiment(partial(Solver, order=4)), np.random.default_rng(1))
    assert not holds(Experiment(AsPrinted), np.random.default_rng(1))


@pytest.mark.parametrize("in_space", [2, 4])
def test_third_order_in_time_without_noise_and_nearly_no_energy_lost(in_space):
    make_solver = partial(Solver, order=in_space)
    assert order(STEPS, Experiment(make_solver).deterministic_errors()) == pytest.approx(3, abs=0.1)
    assert abs(conservation(make_solver)["energy"]) < 1e-4
