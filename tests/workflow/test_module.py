"""The workflow as a module of another Snakefile."""

import os
import signal
import subprocess
import sys

import yaml

from support.campaign import ROOT, assert_same_values, blocks, job_counts, wait_for

PRODUCT = "products/ensemble_n8_v90.nc"
SNAKEMAKE = [sys.executable, "-m", "snakemake", "--cores", "2", "--scheduler", "greedy"]


def test_the_manuals_module_runs_survives_a_kill_and_notices_a_change(fresh, finished):
    (fresh.folder / "Snakefile").write_text(blocks("cluster.md", "snakemake")[0].replace("path/to/saltflow", str(ROOT)))
    fresh.environment["PYTHONPATH"] = ""
    head = subprocess.Popen(SNAKEMAKE, start_new_session=True, stdout=subprocess.DEVNULL, **fresh._options())
    wait_for(lambda: (fresh.results / "logs/fine_segment/0001.log").exists() or head.poll() is not None)
    os.killpg(head.pid, signal.SIGKILL)
    assert head.wait() == -signal.SIGKILL
    assert job_counts(fresh.call(SNAKEMAKE).stdout)["salt_particle"] == 4
    assert_same_values(finished.load(PRODUCT), fresh.load(PRODUCT))
    assert (fresh.folder / "size.txt").read_text().endswith(f"{PRODUCT}\n")

    os.utime(fresh.results / "fine/start.nc")
    assert job_counts(fresh.call(SNAKEMAKE).stdout) == {}
    (fresh.folder / "tiny.yaml").write_text((fresh.folder / "tiny.yaml").read_text() + "seed: 2\n")
    assert job_counts(fresh.call([*SNAKEMAKE, "-n"]).stdout) == {"salt_particle": 4, "salt_merge": 1, "size": 1}


def test_the_conda_environment_stands_alone_and_has_the_pins():
    """Snakemake copies the file elsewhere before it calls conda, so it cannot refer to campaign.txt."""
    *_, from_pip = yaml.safe_load((ROOT / "envs/campaign.yaml").read_text())["dependencies"]
    assert from_pip == {"pip": (ROOT / "envs/campaign.txt").read_text().split()}
