"""Tiny seas with two layers and an island: a case of our own, and another model's files."""

from pathlib import Path

import numpy as np
import xarray as xr

from saltflow import Basin, Layers, Solver
from support.campaign import plan_of

TINY_SEA = Path(__file__).with_name("tiny_sea.yaml")  # for a whole campaign: `Campaign.run(files=[TINY_SEA])`


def sea_plan(*layers):
    return plan_of(*layers, configs=[TINY_SEA])


def write_layered_source(path, days=48):
    """Daily currents on a C-grid of 32 by 24 cells of 20 km, from a run of our own whose time unit is four days."""
    cell, time_unit = 2e4, 4 * 86400
    wet = np.ones((24, 32), bool)
    wet[10:14, 12:20] = False
    basin = Basin(32, 0.75, wet=wet, layers=Layers([0.25, 0.75], [0, 48, 0]))
    start = ["3*sin(2*pi*x)*sin(pi*y/0.75)", "0"]
    solver = Solver(basin=basin, beta=3.0, damping=0.05, forcing="0.1*sin(pi*y/0.375)", vorticity=start)
    frames = []
    for _ in range(days + 1):
        frames.append(solver.streamfunction * (32 * cell) ** 2 / time_unit)
        solver.advance(0.05, 5)
    u, v = -np.diff(frames, axis=2) / cell, np.diff(frames, axis=3) / cell
    x, y = cell * np.arange(33), cell * np.arange(25)
    axes = {"xu": x, "yv": y, "xt": x[1:] - cell / 2, "yt": y[1:] - cell / 2}
    coordinates = {name: (name, values, {"units": "m", "axis": name[0].upper()}) for name, values in axes.items()}
    coordinates["depth"] = "depth", [250.0, 1250.0], {"units": "m", "positive": "down"}
    coordinates["time"] = "time", np.arange(days + 1.0), {"units": "days since 2020-01-01"}
    stress = 1e-3 * np.multiply.outer(np.outer(np.sin(np.arange(days + 1) / 3), np.cos(y[1:] / 1e5)), np.ones(33))
    variables = {
        "u": (("time", "depth", "yt", "xu"), u, {"units": "m s-1"}),
        "v": (("time", "depth", "yv", "xt"), v, {"units": "m s-1"}),
        "taux": (("time", "yt", "xu"), stress, {"units": "N m-2"}),
        "mask": (("yt", "xt"), wet.astype("i1"), {"standard_name": "sea_binary_mask"}),
    }
    xr.Dataset(variables, coordinates).to_netcdf(path)


LAYERED_SOURCE = {
    "results": "results/tiny",
    "source": {"files": "flow.nc", "layers": "own", "ett_seconds": 864000},
    "calibration": {"hindcast": {"starts": 2, "members": 2}},
    "forecast": {"starts": 1},
    "ensembles": [
        {"name": "fitted", "cells": 16, "members": 2, "start": "exact", "deconvolve": True, "amplitude": "fit"},
        {"name": "analysed", "cells": 16, "members": 2, "start": "analysis"},
    ],
    "assimilations": [{"name": "twin", "cells": 16, "members": 4, "stations": 3}],
    "verification": {"lagrangian_paths": 10, "consistency_paths": 2, "bootstrap_samples": 100},
}
