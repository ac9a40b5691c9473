"""A few numbers from every file of each dear stage, in small campaigns that between them use every option."""

import contextlib
import json
from collections import defaultdict

import numpy as np
import xarray as xr

from saltflow.campaign.stages.registry import all_jobs
from support.campaign import ROOT, plan_of
from support.jobs import run_job
from support.seas import LAYERED_SOURCE, write_layered_source

LEDGER = ROOT / "tests" / "data" / "numbers.json"
MOORINGS = ROOT / "tests" / "data" / "moorings.csv"
TOLERANCE = 1e-5  # of a variable's size; particles are stored in single precision
RESIDUAL = {"name": "residual", "cells": 8, "members": 2, "modes": "residual", "deconvolve": True, "amplitude": 0.5}
CAMPAIGNS = {
    "tiny": {},
    "basin": {
        "physics": {"height": 0.75, "beta": 3, "vorticity": "9*sin(pi*x)*sin(8*y)", "damping": 0.2},
        "calibration": {"filter": "box"},
        "ensembles": [RESIDUAL, {"name": "quiet", "cells": 16, "members": 2, "noise": "none"}],
    },
    "regridded": {"fine": {"coarse_spin_up": {"cells": 16, "length_ett": 0.4}}, "ensembles": [RESIDUAL]},
    "filters": {
        "assimilations": [
            {"name": "letkf", "cells": 8, "members": 4, "free_members": 2, "stations": 3, "block_ett": 0.8},
            {"name": "particle", "cells": 8, "members": 4, "method": "particle", "observations": str(MOORINGS)},
        ],
        "ensembles": [RESIDUAL | {"name": f, "start": "analysis", "assimilation": f} for f in ("letkf", "particle")],
    },
    "tracked": {
        "calibration": {"hindcast": {"starts": 2}},
        "ensembles": [{"name": "t", "cells": 8, "members": 2, "noise": "correlated", "amplitude": "tracked"}],
    },
    "imported": {
        "source": {"files": "tiny/fine/segments/*.nc"},
        "physics": {"forcing": "x"},
        "ensembles": [RESIDUAL | {"cells": 12}],
    },
    "windy": {
        "source": LAYERED_SOURCE["source"],
        "physics": {"wind_stress": {"x": {"variable": "taux"}}},
        "ensembles": [RESIDUAL | {"cells": 16, "order": 4}],
    },
    "scored": {
        "source": {"files": "tiny/fine/segments/*.nc"},
        "fine": {"sample_every_ett": 0.8, "snapshot_every_ett": 0.8},
        "forecast": {"output_every_ett": 0.8, "length_ett": 0.8},
        "calibration": {"hindcast": {"starts": 2}},
        "ensembles": [RESIDUAL],
        "assimilations": [
            {
                "name": "f",
                "cells": 8,
                "members": 2,
                "amplitude": "fit",
                "truth": True,
                "observations": str(MOORINGS.with_stem("moorings_ett")),
            }
        ],
    },
}


def _summary(path):
    """The size of each variable, and its projection on a fixed rough pattern."""
    with xr.open_dataset(path, decode_times=False, decode_timedelta=False) as dataset:
        for name, variable in dataset.data_vars.items():
            if variable.dtype.kind in "fi" and variable.size:
                values = np.nan_to_num(variable.values.astype(float).ravel())
                yield name, np.array([np.linalg.norm(values), values @ np.cos(np.arange(values.size) ** 2.0)])


def measure(folder):
    """By rule: its revision, and its numbers by campaign and variable."""
    totals, revisions = defaultdict(lambda: defaultdict(lambda: np.zeros(2))), {}
    with contextlib.chdir(folder):
        write_layered_source("flow.nc")
        for name, overlay in CAMPAIGNS.items():
            for job in all_jobs(plan_of({"results": name}, overlay)):
                if job.revision:
                    run_job(job)
                    revisions[job.rule] = job.revision
                    for variable, summary in _summary(job.path):
                        totals[job.rule][f"{name}: {variable}"] += summary
    return {
        rule: {"revision": revisions[rule]} | {key: " ".join(f"{x:.9g}" for x in pair) for key, pair in numbers.items()}
        for rule, numbers in totals.items()
    }


def recorded():
    return json.loads(LEDGER.read_text())


def differences(then, now):
    def agree(one, other):
        one, other = (np.array(text.split(), dtype=float) for text in (one, other))
        return np.abs(one - other).max() <= TOLERANCE * one[0] + 1e-14

    return [key for key in then if key != "revision" and not (key in now and agree(then[key], now[key]))]
