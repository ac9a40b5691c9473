import os
import subprocess

import numpy as np
import pytest

from saltflow.campaign import environment
from saltflow.model import grid
from support import engine_cases

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def by_ranks(tmp_path_factory):
    results = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "environ", dict(os.environ))
        environment.prepare_for_jobs()
        for ranks, solver in ((1, "petsc"), (2, "petsc"), (3, "petsc"), (2, "mumps")):
            output = tmp_path_factory.mktemp("firedrake") / "cases.npz"
            command = [*environment.python_command("firedrake", ranks), engine_cases.__file__, "firedrake", output]
            subprocess.run([*command, solver], env=os.environ, check=True, timeout=600)
            results[ranks if solver == "petsc" else solver] = dict(np.load(output))
    return results


def assert_agree(one, other):
    assert one.keys() == other.keys()
    for name, values in one.items():
        np.testing.assert_allclose(other[name], values, rtol=0, atol=1e-10 * np.abs(values).max(), err_msg=name)


@pytest.mark.parametrize("ranks", [1, 2])
def test_published_values_at_32_cells(by_ranks, ranks):
    psi = by_ranks[ranks]["paper"]
    expected = [1.394661054161e-04, -7.757233542463e-04, 8.858636618400e-04]
    np.testing.assert_allclose([grid.energy(psi), psi[8, 16], psi[20, 5]], expected, rtol=1e-11)


def test_engines_agree_from_rough_fields_with_noise(by_ranks):
    assert_agree(by_ranks[1], engine_cases.run_cases("stencil")[1])


@pytest.mark.parametrize("parallel", [2, 3, "mumps"])
def test_parallel_runs_agree_with_one_rank(by_ranks, parallel):
    assert_agree(by_ranks[1], by_ranks[parallel])
    assert np.array_equal(by_ranks[parallel]["given33"], by_ranks[parallel]["returned33"])
