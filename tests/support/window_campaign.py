"""A campaign on the paper's flow, and one that knows only a window of its fine run."""

import numpy as np
import xarray as xr

from saltflow.campaign.stages.merge import Merge
from saltflow.campaign.stages.record import segments
from saltflow.model.physics import ETT, STEP_SCALE
from support.campaign import plan_of
from support.jobs import make

EVERY_ETT = 0.1
QUIET = {"members": 2, "noise": "none", "start": "exact", "deconvolve": True}


def whole_plan(folder, cells, fine, forecast, ensembles, calibration=None):
    """Its fine run is made, and written as another model's output, in which a time unit is a second."""
    times = {"sample_every_ett": 0.4, "snapshot_every_ett": EVERY_ETT, "window_steps": 4}
    keys = {"fine": {"cells": cells, "threads": 1} | times | fine, "forecast": forecast, "ensembles": ensembles}
    plan = plan_of(
        keys, {"results": str(folder / "whole"), "assimilations": [], "calibration": calibration or {}}, configs=()
    )
    if (folder / "flow.nc").exists():
        return plan
    make(*segments(plan), stamped=False)
    psi = xr.concat([xr.load_dataset(job.path)["streamfunction"] for job in segments(plan)], "time")
    psi = psi.drop_duplicates("time").sel(
        time=ETT * np.arange(0, fine["record_ett"] + 1e-6, EVERY_ETT), method="nearest"
    )
    psi.attrs = {"units": "m2 s-1"}
    for name, units in {"x": "m", "y": "m", "time": "s"}.items():
        psi[name].attrs = {"units": units}
    psi.to_netcdf(folder / "flow.nc")
    return plan


def window_plan(whole, region, ensembles, **more):
    """`region` is [west, east, south, north]. Times and time steps are those of the `whole` campaign."""
    west, width, folder = region[0], region[1] - region[0], whole.results.parent
    steps = {"step_scale": STEP_SCALE * width}
    fine = whole.config.fine.model_dump(include={"record_ett", "segment_ett", "sample_every_ett", "snapshot_every_ett"})
    keys = {
        "results": str(folder / "window_{}_{}_{}_{}".format(*region)),
        "source": {
            "files": str(folder / "flow.nc"),
            "region": region,
            "ett_seconds": ETT,
            "radius": "infinite",
            "max_cells_per_frame": 8,
        },
        "physics": {"forcing": f"0.1*sin(8*pi*({west} + {width}*x))", "damping": 0.01, "beta": 0},
        "fine": fine | steps | {"window_steps": 4},
        "forecast": whole.config.forecast.model_dump(exclude_none=True) | steps,
        "calibration": {"until_ett": whole.until_ett},
        "ensembles": ensembles,
    }
    return plan_of(keys, more, configs=())


def squared_errors(plan, name, region):
    """`[start, lead]`: of the mean's velocity in the ensemble's product, at the vertices inside `region`."""
    merged = xr.load_dataset(Merge(plan, name).path, decode_timedelta=False)
    inside = merged.sel(x=slice(region[0] + 1e-6, region[1] - 1e-6), y=slice(region[2] + 1e-6, region[3] - 1e-6))
    return sum(np.square(inside[f"{each}_mean"] - inside[f"{each}_truth"]) for each in "uv").mean(("y", "x")).values
