"""What a user should know of a config that can run."""

from saltflow.campaign.checks import assimilation, ocean, source
from saltflow.campaign.planning.plan import Plan


def warnings(plan: Plan) -> list[str]:
    of_land = [f"physics.land: {text}" for text in plan.land[2]] if plan.land else []
    return [*ocean.warnings(plan), *of_land, *source.warnings(plan), *assimilation.warnings(plan)]
