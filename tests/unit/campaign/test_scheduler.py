import pytest

from saltflow.campaign.launch.command import python_command
from saltflow.campaign.launch.scheduler import Packing, request
from saltflow.campaign.stages.ensemble import particles
from saltflow.campaign.stages.fine import FineSegment
from saltflow.campaign.stages.registry import all_jobs
from saltflow.compat.plans import Costs
from support.campaign import ROOT, plan_of

PAPER = {"configs": [ROOT / "config" / "paper.yaml"]}


def test_resources_follow_size_grow_on_retry_and_can_be_overridden():
    estimated = Costs(plan_of(**PAPER)).resources("particle")
    for name in ("mem_mb", "runtime"):
        small, large = (estimated[name]({"ensemble": ensemble}, 1) for ensemble in ("n64_v90", "n256_v90"))
        assert small < large == estimated[name]({"ensemble": "n256_v90"}, 2) / 2
    assert "mpi" not in estimated
    overlay = {"cluster": {"account": 1234, "resources": {"spin_up": {"mem_mb": 7}}}}
    given = Costs(plan_of(overlay, **PAPER)).resources("spin_up")
    assert (given["mem_mb"]({}, 1), given["tasks"], given["slurm_account"]) == (7, 8, "1234")


@pytest.mark.parametrize(
    ("most", "placement"),
    [
        (None, {"tasks": 128}),
        (1, {"tasks": 128, "nodes": 128}),
        (48, {"tasks_per_node": 48, "nodes": 3}),
        (256, {"tasks_per_node": 128, "nodes": 1}),
    ],
)
def test_an_mpi_job_asks_memory_by_rank(most, placement):
    asked = request(FineSegment(plan_of({"fine": {"ranks": 128}, "cluster": {"ranks_per_node": most}}, **PAPER), 0), 1)
    assert 400 < asked.pop("mem_mb_per_cpu") < 1500
    assert asked == {"mpi": "srun", "cpus_per_task": 1, "runtime": asked["runtime"], **placement}


def test_every_submission_has_ten_minutes_to_start_in_and_no_more():
    plan, packing, minutes = plan_of({"cluster": {"particles_per_job": 33}}, **PAPER), Packing(33), {}
    assert min(request(job, 1)["runtime"] for job in all_jobs(plan)) > 10
    for job in particles(plan, "n64_no_noise"):
        group = packing.add(job)
        minutes[group] = (
            minutes.get(group, 0) + request(job, 1, opens_submission=packing.opens_submission(job))["runtime"]
        )
    assert list(minutes.values()) == [43, 43, 43, 11]


@pytest.mark.parametrize(
    ("launcher", "added"), [(None, True), ("srun -v", True), ("srun -c4", False), ("mpiexec", False)]
)
def test_srun_is_told_the_cpus_of_a_task(monkeypatch, launcher, added):
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    assert ("--cpus-per-task=3" in python_command("stencil", 2, launcher, threads=3)) == added
