"""What the benchmarks share: the checkouts that they compare, and ranges over runs."""

import argparse
import os
import statistics
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]


def parser(description):
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--against", type=Path, help="a checkout of an earlier release, with its .venv")
    made.add_argument("--runs", type=int, default=5)
    made.add_argument("--cpu-time", action="store_true", help="for a busy machine; leaves out threads and ranks")
    return made


def variables(checkout):
    """Bytecode is kept, as a campaign keeps it for its jobs."""
    own = {"PYTHONPATH": str(checkout / "workflow"), "PYTHONDONTWRITEBYTECODE": ""}
    return os.environ | own | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def spanned(values, form=".3g"):
    """The median, then the least and the most."""
    return f"{statistics.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def ratios(slow, fast):
    """Run by run, since the two of a pair met the same machine."""
    return spanned([one / other for one, other in zip(slow, fast, strict=False)])


def seconds_at(wanted, errors, seconds):
    """For each repeat in `seconds`, `[grid, repeat]` from coarse to fine: along straight lines on logarithmic axes."""
    rising, by_repeat = np.log(errors)[::-1], np.log(seconds)[::-1].T
    return np.exp([np.interp(np.log(wanted), rising, each, np.nan, np.nan) for each in by_repeat])


def row(*cells, heading=False):
    print("| " + " | ".join(map(str, cells)) + " |" + ("\n" + "|---" * len(cells) + "|") * heading, flush=True)
