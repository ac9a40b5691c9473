"""Judge each claim against the products, and tabulate the forecast scores."""

from pathlib import Path

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.verification import CampaignSettings
from saltflow.ensemble.catalogue import from_settings
from saltflow.files import product, table
from saltflow.files.users_units import Units
from saltflow.verification.claims import PAPER_CLAIMS
from saltflow.verification.evidence import Evidence
from saltflow.verification.targets import skill_rows, targets_for


def main(settings: CampaignSettings, products: list[Path], claims: Path, skill: Path) -> None:
    opened = {path.stem: product.read(path) for path in products}
    evidence = Evidence(opened, from_settings(settings), settings["config"], Units(settings["scales"]))
    table.write(claims, [claim.judge(evidence) for claim in (*PAPER_CLAIMS, *targets_for(evidence))])
    table.write(skill, skill_rows(evidence) if evidence.entries else [])


if __name__ == "__main__":
    run_job(main)
