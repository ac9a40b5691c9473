import fcntl
import os

import pytest
from hypothesis import settings

from support.campaign import Campaign

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The tiny campaign, run to its report. Tests that change anything take `copy`."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    with (shared / "finished.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        campaign, output = Campaign(shared / "finished"), shared / "finished.txt"
        if not output.exists():
            output.write_text(campaign.run().stdout)
    campaign.output = output.read_text()
    return campaign


@pytest.fixture
def copy(finished, tmp_path):
    yield (campaign := finished.copied_to(tmp_path / "copy"))
    campaign.kill_started()


@pytest.fixture
def fresh(tmp_path):
    yield (campaign := Campaign(tmp_path / "fresh"))
    campaign.kill_started()
