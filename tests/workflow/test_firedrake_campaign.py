import pytest

from support.campaign import ONE_ENSEMBLE, assert_same_values

pytestmark = pytest.mark.system


def on_firedrake(ranks):
    return {"fine": {"engine": "firedrake", "ranks": ranks}, "forecast": {"engine": "firedrake"}}


def test_the_tiny_campaign_on_firedrake_resumed_on_other_ranks(fresh, finished):
    first = "results/tiny/fine/segments/0000.nc"
    assert "threads: 2" in fresh.run(first, "--dry-run", "--cores", 2, overlay=on_firedrake(2)).stdout
    fresh.run(first, overlay=on_firedrake(2))
    assert (fresh.results / "logs/fine_segment/0000.log").read_text().count("usage of this job") == 2
    jobs = fresh.planned(overlay=on_firedrake(1))
    assert (jobs.get("spin_up"), jobs["fine_segment"]) == (None, 2)
    fresh.run("ensembles", overlay=on_firedrake(1))
    for name in ("fine/segments/0002.nc", "calibration/n8_unresolved.nc", "calibration/amplitude_n16_fitted.nc"):
        assert_same_values(finished.load(name), fresh.load(name), 1e-9)
    assert_same_values(finished.load("products/ensemble_n8_v90.nc"), fresh.load("products/ensemble_n8_v90.nc"), 1e-6)


def test_an_error_on_one_rank_ends_the_job(fresh):
    """Only rank 0 writes, and a folder is in its way; rank 1 would wait for it for ever."""
    (fresh.results / "fine" / "spin_up" / ".0000.nc.stuck.partial").mkdir(parents=True)
    output = fresh.run("fine_run", overlay=on_firedrake(2) | ONE_ENSEMBLE, succeeds=False).stdout
    assert "0000.nc.stuck.partial" in output
    assert not (fresh.results / "fine" / "spin_up" / "0000.nc").exists()
