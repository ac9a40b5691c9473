"""Draw one family of figures from its products."""

from importlib import import_module
from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import picture, product


def main(settings: Settings, module: str, products: list[Path], outputs: list[Path]) -> None:
    figures = import_module(module).draw([product.read(path) for path in products], settings)
    for path, (figure, caption) in zip(outputs, figures, strict=True):
        picture.write(path, figure, caption)


if __name__ == "__main__":
    run_job(main)
