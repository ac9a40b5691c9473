"""Releases floats in saltflow's forecasts of a Veros sea, and compares them with true ones. See docs/drift.md.

It needs OpenDrift, and not saltflow:  python drift.py island.snapshot.nc results/basin/forecasts/*.nc
"""

import sys
from datetime import timedelta

import numpy as np
import pandas as pd
import xarray as xr
from opendrift.models.oceandrift import OceanDrift
from opendrift.readers.reader_netCDF_CF_generic import Reader
from scipy.interpolate import RegularGridInterpolator

DAY, STEPS_A_DAY = 86400, 8
STEP = DAY / STEPS_A_DAY


def forecast_paths(path, starts, days):
    """`[step, member, float]`. Positions are x + iy, in metres."""
    reader, model = Reader(path), OceanDrift(loglevel=50)
    model.add_reader(reader)
    model.set_config("general:use_auto_landmask", False)
    model.set_config("drift:advection_scheme", "runge-kutta")  # in OpenDrift 1.14, runge-kutta4 is less accurate
    members = len(reader.realizations)
    copies = np.repeat(starts, members)  # OpenDrift deals them out among the members, in turn
    model.seed_elements(*reader.xy2lonlat(copies.real, copies.imag), time=reader.start_time)
    result = model.run(time_step=STEP, duration=timedelta(days=days), export_variables=[])
    if stopped := model.num_elements_deactivated():
        sys.exit(f"{stopped} floats stopped in {path}, after which OpenDrift deals the others to other members")
    x, y = reader.lonlat2xy(result.lon.values, result.lat.values)
    return (x + 1j * y).reshape(len(starts), members, -1).T


def open_veros(path):
    """Its depth-mean u and v, each on its own faces, with zeros on land and on the walls that the file lacks."""
    veros = xr.open_dataset(path, decode_timedelta=False)
    veros["Time"] = pd.Timestamp("1900-01-01") + pd.to_timedelta(veros.Time.values, unit="D")
    return veros.u.mean("zt").reindex(xu=[0, *veros.xu]), veros.v.mean("zt").reindex(yu=[0, *veros.yu])


def veros_paths(veros, date, starts, days, frozen=False):
    """`[step, float]`, by Runge and Kutta. `frozen` keeps the currents of the first date."""
    components = []
    for raw in veros:
        raw = raw.sel(Time=slice(date, date + pd.Timedelta(days=days))).fillna(0)
        axes = (raw.Time - date) / np.timedelta64(1, "s"), *(1000 * raw[name] for name in raw.dims[1:])
        components.append(RegularGridInterpolator(axes, raw.values, bounds_error=False, fill_value=None))

    def current(seconds, places):
        u, v = (each((0 if frozen else seconds, places.imag, places.real)) for each in components)
        return u + 1j * v

    paths = [starts]
    for seconds in np.arange(days * STEPS_A_DAY) * STEP:
        slopes = [current(seconds, paths[-1])]
        for part in (0.5, 0.5, 1):
            slopes.append(current(seconds + part * STEP, paths[-1] + part * STEP * slopes[-1]))
        paths.append(paths[-1] + STEP * np.average(slopes, axis=0, weights=[1, 2, 2, 1]))
    return np.array(paths)


def scores(veros, path):
    """A row for each float and lead, with distances in km. Floats start in every third cell of water each way."""
    with xr.open_dataset(path) as forecast:
        date, land = forecast.time.values[0], forecast.land_binary_mask[2::3, 2::3]
        starts = (land.x + 1j * land.y).T.values[land.values == 0]
    clouds = forecast_paths(path, starts, 10)
    true, frozen = (veros_paths(veros, date, starts, 10, frozen) for frozen in (False, True))
    for days in (5, 10):
        cloud, end = clouds[days * STEPS_A_DAY], true[days * STEPS_A_DAY]
        # Of a perfect ensemble and the true float together, each is as likely to lie furthest from their centre.
        centre = (cloud.sum(axis=0) + end) / (len(cloud) + 1)
        yield pd.DataFrame(
            {
                "date": date,
                "days": days,
                "from the start": abs(starts - end) / 1000,
                "persistence": abs(frozen[days * STEPS_A_DAY] - end) / 1000,
                "cloud's centre": abs(cloud.mean(axis=0) - end) / 1000,
                "a member": abs(cloud - end).mean(axis=0) / 1000,
                "cloud's radius": abs(cloud - cloud.mean(axis=0)).mean(axis=0) / 1000,
                "% held": 100 * (abs(end - centre) < abs(cloud - centre).max(axis=0)),
                "% if perfect": 100 * len(cloud) / (len(cloud) + 1),
            }
        )


if __name__ == "__main__":
    record = open_veros(sys.argv[1])
    floats = pd.concat(rows for path in sys.argv[2:] for rows in scores(record, path))
    for means in (floats.groupby(["days", "date"]).mean(), floats.drop(columns="date").groupby("days").mean()):
        print(means.assign(ratio=means["cloud's centre"] / means["persistence"]).round(2).to_string())
    print(f"{len(floats) // 2} floats")
