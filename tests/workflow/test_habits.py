"""Snakemake's flags, and what a user or a cluster does in passing, cost no result and let no stale one pass."""

import os
import re
import shutil
import signal
import subprocess
import sys

import pytest
import yaml

from support.campaign import ONE_ENSEMBLE, ROOT, TINY, assert_same_values, wait_for

PRODUCT = "products/ensemble_n8_v90.nc"
MEMBER = "particles/n8_v90/start_3.2/member_0.nc"
SHARING = {"results": "results/second", "fine": {"folder": "results/tiny/fine"}}
EVERYTHING = ("fine", "truth", "displacements", "calibration", "particles", "products")


def test_a_shared_fine_run_is_neither_deleted_nor_replaced(copy):
    before = copy.times("fine")
    copy.run("results/second/truth/n8/0_to_3.2.nc", overlay=SHARING)
    refused = SHARING | {"physics": {"damping": 0.5}}
    assert "overwrite=true" in copy.run("--delete-all-output", overlay=refused, succeeds=False).stdout
    assert "overwrite=true" in copy.run("fine_run", "--forceall", overlay=SHARING, succeeds=False).stdout
    output = copy.run("--delete-all-output", "--cores", 1, overlay=SHARING, plain=True).stdout
    assert "another campaign's, and stays" in output
    assert re.findall("Deleting (.*)", output) == ["results/second/truth/n8/0_to_3.2.nc"]
    assert not list(copy.folder.glob("results/second/**/*.nc"))
    assert copy.times("fine") == before
    copy.run("--delete-all-output")
    assert copy.times(*EVERYTHING) == {}


def test_a_copy_of_a_config_owns_nothing_by_having_run(copy):
    other, before = shutil.copy(TINY, copy.folder / "other.yaml"), copy.times(*EVERYTHING)
    assert "Nothing to be done" in copy.run(files=[other]).stdout
    assert "would delete" in copy.run("--delete-all-output", files=[other], succeeds=False).stdout
    other.write_text(TINY.read_text() + "seed: 2\n")
    assert "made with tiny.yaml overlay.yaml" in copy.run(files=[other], succeeds=False).stdout
    assert copy.times(*EVERYTHING) == before


def test_a_head_that_wakes_after_a_takeover_does_nothing(copy, finished):
    first = copy.start("ensembles", "-k", "--cores", 2, overlay={"seed": 2})
    log = copy.results / "logs/particle/n8_v90"
    begun = max(path.stat().st_mtime_ns for path in log.iterdir())
    wait_for(lambda: any(copy.results.glob(".lock/job-*")) and log.stat().st_mtime_ns > begun)
    os.killpg(first.pid, signal.SIGSTOP)
    assert f"process {first.pid}" in copy.run("--delete-all-output", succeeds=False).stdout
    assert f"took the lock from process {first.pid}" in copy.run("--unlock").stdout
    copy.run("ensembles", "--forcerun", "particle")
    made = copy.times(*EVERYTHING)
    os.killpg(first.pid, signal.SIGCONT)
    assert first.wait(120) != 0
    assert "has taken the lock" in (copy.folder / "started.log").read_text()
    assert copy.times(*EVERYTHING) == made
    assert_same_values(finished.load(PRODUCT), copy.load(PRODUCT))
    assert "is not locked" in copy.run("--unlock", "--cores", 1, plain=True).stdout


def test_touch_never_accepts_another_forcing(copy):
    shutil.rmtree(copy.results / "fine")
    forced = {"physics": {"forcing": "x"}}
    copy.run("ensembles", "--touch", overlay=forced)
    assert copy.planned("ensembles", overlay=forced)["particle"] == 7


def test_touch_outlasts_deleted_files_and_an_undone_edit(copy):
    shutil.rmtree(copy.results / "fine/segments")
    copy.edit_library("model/solver.py")
    listed = copy.run("--list-changes", "code").stdout
    assert f"results/tiny/{MEMBER}" in listed
    assert "results/tiny/fine/start.nc" not in listed
    assert "results/" not in copy.run("--list-changes", "params").stdout
    copy.run("ensembles", "--touch")
    assert copy.planned("ensembles") == {}
    copy.root = ROOT
    assert copy.planned() == {}


def test_a_deleted_file_that_comes_out_the_same_costs_only_itself(copy):
    shutil.rmtree(copy.results / "fine/segments")
    before, more = copy.times("calibration", "particles"), {"forecast": {"starts": 2}}
    jobs = copy.planned("ensembles", overlay=more)
    assert jobs == {"fine_segment": 3, "truth": 2, "unsmoothed_truth": 2, "particle": 7, "merge": 2, "ensembles": 1}
    copy.run("ensembles", overlay=more)
    assert before.items() < copy.times("calibration", "particles").items()
    assert copy.planned("ensembles", overlay=more) == {}


def test_an_input_that_is_remade_with_the_same_numbers_reruns_nothing(copy):
    before = copy.times("fine/segments", *EVERYTHING[1:])
    output = copy.run("ensembles", "--forcerun", "fine_start").stdout
    assert re.search("came out the same: .*7 particle", output)
    assert copy.times("fine/segments", *EVERYTHING[1:]) == before


def test_a_deleted_file_that_comes_out_otherwise_reruns_what_rested_on_it(copy):
    """As on another number of ranks. Here the edit that --touch accepted does change the numbers."""
    shutil.rmtree(copy.results / "fine/segments")
    hook = "_advance = Solver.advance_below\n"
    hook += "Solver.advance_below = lambda self, limit, dt, *rest: _advance(self, limit, 1.001 * dt, *rest)"
    copy.edit_library("model/solver.py", hook)
    copy.run("ensembles", "--touch")
    before, more = copy.times("calibration"), ONE_ENSEMBLE | {"forecast": {"starts": 2}}
    assert "repeating it" in copy.run("ensembles", overlay=more).stdout
    name = copy.results / "calibration/n8_unresolved.nc"
    assert copy.times("calibration")[name] != before[name]
    assert copy.planned("ensembles", overlay=more) == {}


@pytest.mark.parametrize("dry", [True, False])
def test_a_printed_command_can_be_pasted(copy, finished, dry):
    (copy.results / MEMBER).unlink()
    shutil.rmtree(copy.results / "logs")
    output = copy.run(f"results/tiny/{MEMBER}", "-p", *["-n"] * dry).stdout
    (copy.results / MEMBER).unlink(missing_ok=True)
    copy.call(["bash", "-c", re.search(r"^(?:Shell command: )?(.*run_particle.py.*)$", output, re.MULTILINE)[1]])
    assert finished.load(MEMBER).identical(copy.load(MEMBER))


def test_flags_that_cannot_work_say_what_to_use(copy):
    output = copy.run("--nolock", "--rerun-triggers", "mtime", "--report", "all.html", "--report-after-run").stdout
    assert re.findall(r"saltflow: (--[\w-]+) has no effect", output) == ["--rerun-triggers", "--nolock"]
    assert (copy.folder / "all.html").stat().st_size > 1e5
    assert "pygments==" in (ROOT / "envs/campaign.txt").read_text()


def test_a_profile_is_found_from_where_the_command_is_typed_and_its_config_counts(fresh):
    (fresh.folder / "site").mkdir()
    (fresh.folder / "site.yaml").write_text("cluster: {partition: mine}")
    profile = yaml.safe_load((ROOT / "workflow/profiles/slurm/config.yaml").read_text())
    profile |= {"configfile": "site.yaml", "config": ["cluster.account=ours"]}
    (fresh.folder / "site/config.yaml").write_text(yaml.safe_dump(profile))
    output = fresh.run("fine_run", "-n", "--directory", "elsewhere", "--profile", "site").stdout
    assert "slurm_partition=mine, slurm_account=ours" in output
    assert "results/tiny/fine/start.nc" in output
    assert (fresh.folder / "elsewhere/.saltflow").is_dir()


def test_a_sites_default_resources_do_not_replace_a_jobs_own(fresh):
    defaults = ["mem_mb_per_cpu=7", "mem_mb=7", "tasks=7", "cpus_per_task=7", "nodes=7", "runtime=7"]
    overlay = {"fine": {"engine": "firedrake", "ranks": 2}}
    output = fresh.run("ensembles", "-n", "--default-resources", *defaults, overlay=overlay).stdout
    asked = re.findall(r"^ +resources: (.*)\n(?=\n|Shell|\[)", output.split("rule ensembles")[0], re.MULTILINE)
    assert len(asked) > 20
    assert [line for line in asked if re.search(r"=7\b", line)] == []


def test_a_missing_attribute_of_snakemakes_stops_the_run_clearly(fresh):
    script = "import snakemake.api, saltflow.campaign.command_line.main as m; del snakemake.dag.DAG.clean; m.main()"
    output = fresh.call([sys.executable, "-c", script, "run", "-n"], succeeds=False).stdout
    assert re.search(r"lack `dag.clean`.*'snakemake==9\.\d+\.\*'", output)
    assert "Traceback" not in output


def test_the_pins_are_the_versions_that_the_host_was_read_against():
    from saltflow.campaign.host import READ_AGAINST

    for package, version in READ_AGAINST.items():
        major, minor = version.split(".")
        assert f'"{package}>={version},<{major}.{int(minor) + 1}"' in (ROOT / "pyproject.toml").read_text()
        assert f"{package}=={version}." in (ROOT / "envs/campaign.txt").read_text()


@pytest.mark.parametrize("fault", ["no permission", "no base python"])
def test_an_environment_that_cannot_be_executed_is_left_alone(tmp_path, fault):
    shutil.copytree(ROOT / "envs", tmp_path / "envs")
    (python := tmp_path / ".venv/bin/python").parent.mkdir(parents=True)
    python.write_text("") if fault == "no permission" else python.symlink_to(tmp_path / "absent")
    (tmp_path / ".venv/made-in").write_text(f"{tmp_path}\n")
    done = subprocess.run([shutil.copy(ROOT / "run", tmp_path)], capture_output=True, text=True)
    assert (done.returncode, "cannot execute" in done.stderr) == (1, True)
    assert sorted(path.name for path in (tmp_path / ".venv").rglob("*")) == ["bin", "made-in", "python"]
