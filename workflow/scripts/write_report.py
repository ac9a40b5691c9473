"""Write the HTML report."""

from pathlib import Path

from saltflow.campaign.job import Settings, run_job
from saltflow.campaign.stages.verification import CampaignSettings
from saltflow.files import table
from saltflow.report.page import render
from saltflow.system.atomic import write_text


def main(
    settings: CampaignSettings,
    sections: Settings,
    claims: Path,
    skill: Path,
    figures: list[Path],
    products: list[Path],
    output: Path,
) -> None:
    paths = {path.stem: path for path in figures}
    by_section = {title: [paths[name] for name in names] for title, names in sections.items()}
    write_text(output, render(settings, table.read(claims), table.read(skill), by_section))


if __name__ == "__main__":
    run_job(main)
