import pytest
from hypothesis import settings

from support.campaign import Campaign

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The tiny campaign, run to its report. Tests that change anything take `copy`."""
    campaign = Campaign(tmp_path_factory.mktemp("finished"))
    campaign.output = campaign.run().stdout
    return campaign


@pytest.fixture
def copy(finished, tmp_path):
    return finished.copied_to(tmp_path / "copy")


@pytest.fixture
def fresh(tmp_path):
    return Campaign(tmp_path / "fresh")
