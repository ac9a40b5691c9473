"""Lets a block that gains observations go on from where it stopped.

Snakemake deletes a job's output before it runs it again, so the last block keeps a second name for its file.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.files import analyses, netcdf, stamp
from saltflow.observations.records import Observations
from saltflow.system.atomic import atomic_path


def origin_of(settings: Mapping[str, Any], arrays: Iterable[Any]) -> str:
    code = stamp.being_made.code if stamp.being_made else ""
    running = hashlib.sha256(json.dumps([settings, code], sort_keys=True).encode())
    for array in arrays:
        running.update(np.asarray(array, dtype=float).tobytes())
    return running.hexdigest()[:20]


def _kept(block: Path) -> Path:
    return block.with_name(f".{block.name}.kept")


def beginning_of(block: Path, origin: str, observations: Observations) -> Path | None:
    """The kept file, if it holds the first cycles of this block and not all of them."""
    try:
        done = analyses.read_observations(_kept(block))
    except InputError:
        return None
    same = observations.between(-np.inf, done.time_ett[-1]).digest() == done.digest()
    continues = same and len(done) < len(observations)
    return _kept(block) if continues and netcdf.read_attributes(_kept(block))["saltflow_origin"] == origin else None


def keep(block: Path, *, may_grow: bool) -> None:
    _kept(block).unlink(missing_ok=True)
    if may_grow:
        try:
            os.link(block, _kept(block))
        except OSError:  # a file system without hard links
            with atomic_path(_kept(block)) as partial:
                shutil.copyfile(block, partial)
