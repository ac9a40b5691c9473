import numpy as np
import pytest

from saltflow.campaign.stages.sizes import solve_traffic
from saltflow.geometry import grid
from support.parallel import engine_cases
from support.ranks import job_memory, poisson_counts, run_on

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def by_ranks(tmp_path_factory):
    results = {}
    for ranks in (1, 2, 4):  # some basins have fewer rows than that
        output = tmp_path_factory.mktemp("firedrake") / "cases.npz"
        run_on(ranks, engine_cases.__file__, "firedrake", output)
        results[ranks] = dict(np.load(output))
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


@pytest.mark.parametrize("parallel", [2, 4])
def test_parallel_runs_agree_with_one_rank(by_ranks, parallel):
    assert_agree(by_ranks[1], by_ranks[parallel])
    assert np.array_equal(by_ranks[parallel]["given33"], by_ranks[parallel]["returned33"])


def test_each_rank_does_less_as_ranks_are_added():
    few, many = (poisson_counts(ranks, 129) for ranks in (4, 16))
    for kind, solves in (("box", 1), ("channel", 1), ("coast", 2)):
        for name in ("operations", "bytes_held"):
            assert many[kind][name] == pytest.approx(few[kind][name] / 4, rel=0.15)  # 9 rows for 33, at worst
        assert many[kind]["bytes_sent"] < few[kind]["bytes_sent"] / 2
        for ranks, counts in ((4, few[kind]), (16, many[kind])):
            assert counts["error"] < 1e-12
            traffic = counts["messages"] / solves, counts["bytes_sent"] / solves
            assert traffic == pytest.approx(solve_traffic(129, 129, ranks), rel=0.15)


def test_a_fine_jobs_memory_is_shared_evenly_between_its_ranks(tmp_path):
    """Two layers with an island, at order 4, which adds to what order 2 holds. A whole mesh on rank 0 would show."""
    few, many = ([rank["growth"] for rank in job_memory(ranks, tmp_path, 512, order=4)[0]] for ranks in (2, 4))
    assert max(many) < 0.55 * max(few)
    assert max(many) < 1.1 * min(many)


def test_the_direct_solver_of_0_1_0_still_solves():
    script = """
import firedrake as fd
from saltflow.engines.cholesky import direct_solver
mesh = fd.UnitSquareMesh(9, 9)
space = fd.FunctionSpace(mesh, "CG", 1)
u, v = fd.TrialFunction(space), fd.TestFunction(space)
matrix = fd.assemble((fd.dot(fd.grad(u), fd.grad(v)) + u * v) * fd.dx).petscmat
given, load = matrix.createVecs()
given.setRandom()
matrix.mult(given, load)
print(abs(direct_solver(matrix, mesh.comm)(load.array) - given.array).max())
"""
    assert float(run_on(1, "-c", script)) < 1e-10
