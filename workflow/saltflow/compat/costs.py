"""Each job's cost, by one method a rule."""

from collections.abc import Callable, Iterator
from functools import partialmethod
from typing import Any

from saltflow.campaign.launch import scheduler
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.job import Cost, Job
from saltflow.campaign.stages.registry import STAGES, all_jobs
from saltflow.campaign.stages.report import plots


class Costs:
    """Each method takes the rule's wildcards that matter."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def _job(self, rule: str, wildcards: Any) -> Job:
        immaterial = {"index": 0, "modes": "unresolved", "start": 0, "member": 0, "cells": self._plan.resolutions[0]}
        return STAGES[rule].of(self._plan, immaterial | {"family": plots(self._plan)[0].family} | dict(wildcards))

    def __getattr__(self, rule: str) -> Callable[..., Cost]:
        if rule not in STAGES:
            raise AttributeError(rule)
        return lambda **wildcards: self._job(rule, wildcards).cost()

    def _of_any(self, rule: str, /, **_: Any) -> Cost:
        return self._job(rule, {}).cost()

    def _of_span(self, rule: str, /, cells: Any, span: str, **_: Any) -> Cost:
        return self._job(rule, {"cells": cells, "span": span}).cost()

    def _of_cells(self, rule: str, /, cells: Any, **_: Any) -> Cost:
        return self._job(rule, {"cells": cells}).cost()

    def _of_ensemble(self, rule: str, /, ensemble: str, **_: Any) -> Cost:
        return self._job(rule, {"ensemble": ensemble}).cost()

    plot = partialmethod(_of_any, "plot")
    consistency = partialmethod(_of_any, "consistency")
    spin_up = partialmethod(_of_any, "spin_up")
    fine_segment = partialmethod(_of_any, "fine_segment")
    import_segment = partialmethod(_of_any, "import_segment")
    truth = partialmethod(_of_span, "truth")
    displacements = partialmethod(_of_span, "displacements")
    calibration = partialmethod(_of_cells, "calibration")
    modes = partialmethod(_of_cells, "modes")
    lagrangian = partialmethod(_of_cells, "lagrangian")
    particle = partialmethod(_of_ensemble, "particle")
    fit_amplitude = partialmethod(_of_ensemble, "fit_amplitude")
    merge = partialmethod(_of_ensemble, "merge")
    scores = partialmethod(_of_ensemble, "scores")

    def all_jobs(self) -> Iterator[tuple[str, int, Cost]]:
        """(rule, jobs, the cost of each) for a campaign that starts from nothing."""
        return ((job.rule, 1, job.cost()) for job in all_jobs(self._plan))

    def resources(self, rule: str) -> dict[str, Any]:
        """A rule's scheduler resources; memory and time are functions of the wildcards and the attempt."""
        first = self._plan.config.ensembles[0].name
        typical = scheduler.request(self._job(rule, {"ensemble": first, "span": self._plan.calibration_span}), 1)

        def growing(name: str) -> Callable[[Any, int], Any]:
            return lambda wildcards, attempt: scheduler.request(self._job(rule, wildcards), attempt)[name]

        return {name: growing(name) if name in scheduler.GROWING else value for name, value in typical.items()}
