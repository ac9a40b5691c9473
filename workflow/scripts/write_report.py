"""Write the HTML report."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import table
from saltflow.products import product
from saltflow.report.page import render
from saltflow.system.atomic import write_text


def main(
    settings: Settings,
    sections: Settings,
    claims: Path,
    skill: Path,
    figures: list[Path],
    products: list[Path],
    output: Path,
) -> None:
    paths = {path.stem: path for path in figures}
    by_section = {title: [paths[name] for name in names] for title, names in sections.items()}
    opened = {path.stem: product.read(path) for path in products if path.suffix == ".nc"}
    write_text(output, render(settings, table.read(claims), table.read(skill), by_section, opened))


if __name__ == "__main__":
    run_job(main)
