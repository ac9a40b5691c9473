"""A campaign that saltflow 0.1.0 made, by its own code from the repository's history."""

import os
import shutil
import subprocess
import time

import pytest
import yaml

from support.campaign import ROOT, TINY, Campaign, assert_same_values

pytestmark = pytest.mark.system

FIRST_RELEASE = "9c9665a"
DEAR = ("fine", "truth", "displacements", "calibration", "particles")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    code = tmp_path_factory.mktemp("release")
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", FIRST_RELEASE])
    subprocess.run(["tar", "-x", "-C", code], input=archive, check=True)
    campaign = Campaign(tmp_path_factory.mktemp("stored"), code)
    campaign.run("ensembles")
    return campaign


def test_the_numbers_are_the_same_bit_for_bit(stored, finished):
    names = [path.relative_to(stored.results) for path in stored.results.rglob("*.nc")]
    assert len(names) > 20
    for name in names:
        then, now = stored.load(name), finished.load(name)
        assert_same_values(then, now[list(then.data_vars)] if name.parts[0] == "products" else now)


def test_it_carries_on_with_nothing_dear_redone(stored, finished, tmp_path):
    campaign = stored.copied_to(tmp_path / "upgraded")
    assert campaign.planned("ensembles", plain=True) == {
        "unresolved": 2,
        "unsmoothed_truth": 2,
        "merge": 2,
        "ensembles": 1,
    }
    assert "particle" not in campaign.planned("ensembles", overlay={"forecast": {"precision": "single"}})
    for age, path in enumerate(campaign.times(*DEAR)):  # as a copy might leave them: each older than its inputs
        os.utime(path, (0, time.time() - 100 * age))
    before, (first, second) = campaign.times(*DEAR), yaml.safe_load(TINY.read_text())["ensembles"]
    more = {"ensembles": [first | {"members": 5, "subsets": [4]}, second]}
    campaign.run("ensembles", overlay=more)
    assert before.items() < campaign.times(*DEAR).items()
    assert_same_values(
        finished.load("products/ensemble_n8_v90.nc"), campaign.load("products/ensemble_n8_v90_first4.nc")
    )
    shutil.rmtree(campaign.folder / ".snakemake")
    assert campaign.planned("ensembles", overlay=more) == {}
    assert campaign.planned("ensembles", overlay={"physics": {"forcing": "x"}})["particle"] == 7
