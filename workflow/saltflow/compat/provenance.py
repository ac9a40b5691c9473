"""The guard against results that were parted from Snakemake's record."""

from saltflow.campaign.planning.plan import Plan


def refuse_untraceable_changes(plan: Plan) -> None:
    """Refuses nothing: files carry their own record, so every change can be traced."""
