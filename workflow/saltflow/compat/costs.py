"""Each job's cost, by one method a rule."""

from collections.abc import Callable, Iterator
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

    def plot(self, **_: Any) -> Cost:
        return self._job("plot", {}).cost()

    def consistency(self, **_: Any) -> Cost:
        return self._job("consistency", {}).cost()

    def spin_up(self, **_: Any) -> Cost:
        return self._job("spin_up", {}).cost()

    def fine_segment(self, **_: Any) -> Cost:
        return self._job("fine_segment", {}).cost()

    def import_segment(self, **_: Any) -> Cost:
        return self._job("import_segment", {}).cost()

    def truth(self, cells: Any, span: str, **_: Any) -> Cost:
        return self._job("truth", {"cells": cells, "span": span}).cost()

    def displacements(self, cells: Any, span: str, **_: Any) -> Cost:
        return self._job("displacements", {"cells": cells, "span": span}).cost()

    def calibration(self, cells: Any, **_: Any) -> Cost:
        return self._job("calibration", {"cells": cells}).cost()

    def modes(self, cells: Any, **_: Any) -> Cost:
        return self._job("modes", {"cells": cells}).cost()

    def lagrangian(self, cells: Any, **_: Any) -> Cost:
        return self._job("lagrangian", {"cells": cells}).cost()

    def particle(self, ensemble: str, **_: Any) -> Cost:
        return self._job("particle", {"ensemble": ensemble}).cost()

    def fit_amplitude(self, ensemble: str, **_: Any) -> Cost:
        return self._job("fit_amplitude", {"ensemble": ensemble}).cost()

    def merge(self, ensemble: str, **_: Any) -> Cost:
        return self._job("merge", {"ensemble": ensemble}).cost()

    def scores(self, ensemble: str, **_: Any) -> Cost:
        return self._job("scores", {"ensemble": ensemble}).cost()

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
