"""Judge each claim against the products, and tabulate the forecast scores."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.ensemble.catalogue import from_settings
from saltflow.files import table
from saltflow.products import product
from saltflow.products.claims import PAPER_CLAIMS, Evidence
from saltflow.products.targets import targets_for
from saltflow.products.units import Units
from saltflow.report.tables import score_rows, skill_rows


def main(settings: Settings, products: list[Path], claims: Path, skill: Path, scores: Path) -> None:
    opened = {path.stem: product.read(path) for path in products}
    evidence = Evidence(opened, from_settings(settings), settings["config"], Units(settings["scales"]))
    table.write(claims, [claim.judge(evidence) for claim in (*PAPER_CLAIMS, *targets_for(evidence))])
    table.write(skill, skill_rows(evidence) if evidence.entries else [])
    table.write(scores, list(score_rows(evidence)))


if __name__ == "__main__":
    run_job(main)
