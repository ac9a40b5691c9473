import pytest

from support.slurm import private_slurm


@pytest.fixture
def slurm():
    with private_slurm() as cluster:
        yield cluster
