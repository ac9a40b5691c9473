"""Figures as PNG files that carry their own caption."""

import io
from pathlib import Path
from typing import Any

from PIL import Image, PngImagePlugin

from saltflow.system.atomic import atomic_path


def write(path: Path, figure: Any, caption: str) -> None:
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", pil_kwargs={"compress_level": 0})
    text = PngImagePlugin.PngInfo()
    text.add_itxt("Description", caption)
    with atomic_path(path) as partial, Image.open(drawn) as image:
        image.convert("RGB").save(partial, format="png", pnginfo=text)


def read_caption(path: Path) -> str:
    with Image.open(path) as image:
        return str(image.info["Description"])
