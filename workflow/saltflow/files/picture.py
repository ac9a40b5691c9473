"""Figures as PNG files that carry their own caption."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, PngImagePlugin

from saltflow.system.atomic import atomic_path


def write(path: Path, figure: Any, caption: str) -> None:
    """`figure` may also be a list of images, the frames of an animated PNG."""
    text = PngImagePlugin.PngInfo()
    text.add_itxt("Description", caption)
    if isinstance(figure, list):
        palette = figure[-1].quantize(method=Image.Quantize.MAXCOVERAGE)
        first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in figure)
        with atomic_path(path) as partial:
            first.save(partial, format="png", pnginfo=text, save_all=True, append_images=rest, duration=250, loop=0)
        return
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # `savefig` would go through a figure with a computed layout twice
    image = Image.fromarray(np.asarray(canvas.buffer_rgba()))
    with atomic_path(path) as partial:
        image.convert("RGB").save(partial, format="png", pnginfo=text)


def read_caption(path: Path) -> str:
    with Image.open(path) as image:
        return str(image.info["Description"])
