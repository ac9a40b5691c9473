import numpy as np
import pytest

from saltflow.assimilation import letkf
from support.dapper_analysis import ask_dapper
from support.domains import Parts


@pytest.mark.system
def test_the_analysis_equals_dappers_member_for_member():
    random = np.random.default_rng(1)
    states, places = random.normal(size=(9, 60)), random.uniform(0, 0.6, 35)
    predicted = np.tanh(states @ random.normal(size=(60, 35)) / 8)
    values, variances = random.normal(size=35), random.uniform(0.05, 1, 35)
    distances, domain_of_value = np.abs(np.linspace(0, 1, 20)[:, None] - places), np.arange(60) // 3
    problem = {"states": states, "predicted": predicted, "values": values, "variances": variances}
    theirs = ask_dapper(**problem, distances=distances, half_width=0.12, domain_of_value=domain_of_value)

    local = Parts(letkf.gaspari_cohn(distances, 0.12), domain_of_value)
    np.testing.assert_allclose(letkf.analyse(**problem, domains=local), theirs["local"], atol=1e-11)
    whole = Parts(np.ones((1, 35)), 0 * domain_of_value)
    np.testing.assert_allclose(letkf.analyse(**problem, domains=whole), theirs["whole"], atol=1e-11)
    assert np.abs(theirs["local"] - theirs["whole"]).max() > 0.1
