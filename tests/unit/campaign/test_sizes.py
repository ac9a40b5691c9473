import re

import pytest

from saltflow.campaign.command_line import costs
from saltflow.campaign.stages.registry import all_jobs
from support.campaign import plan_of
from support.seas import sea_plan


def estimate(cells, ranks):
    fine = {"engine": "firedrake", "cells": cells, "ranks": ranks, "window_steps": cells // 8}
    return costs.estimate(plan_of({"fine": fine}))


@pytest.mark.parametrize("ranks", [1, 8, 32])
def test_ranks_that_pay_get_no_warning(ranks):
    assert "warning" not in estimate(512, ranks)


@pytest.mark.parametrize(("cells", "ranks"), [(512, 256), (64, 32), (32, 4096)])
def test_too_many_ranks_are_told_a_count_that_is_faster(cells, ranks):
    advised = int(re.search(r"set fine.ranks to (\d+)", estimate(cells, ranks))[1])
    assert advised < ranks
    assert "warning" not in estimate(cells, advised)


def test_jobs_that_smooth_a_large_sea_ask_for_its_sparse_factor():
    """Smoothing 2,097,152 cells with land was measured at 2.5 GB."""
    plan = sea_plan({"fine": {"cells": 2048, "window_steps": 128}})
    smoothing = {"truth", "displacements", "unresolved", "climate", "flow", "lagrangian"}
    asked = {job.rule: job.cost().memory_mb for job in all_jobs(plan) if job.rule in smoothing}
    assert asked.keys() == smoothing and min(asked.values()) > 2500
