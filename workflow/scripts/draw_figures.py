"""Draw one family of figures from its products."""

from pathlib import Path
from pkgutil import resolve_name

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import picture
from saltflow.products import product


def main(settings: Settings, drawing: str, products: list[Path], outputs: list[Path]) -> None:
    figures = resolve_name(drawing)([product.read(path) for path in products], settings)
    for path, (figure, caption) in zip(outputs, figures, strict=True):
        picture.write(path, figure, caption)


if __name__ == "__main__":
    run_job(main)
