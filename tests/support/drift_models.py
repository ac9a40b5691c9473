"""Floats moved by OpenDrift and by Parcels. Tests call `drifted`, which runs this file in their own environment."""

import pickle
import subprocess
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np


def drifted(releases):
    """For each release, the keywords of `by_opendrift`: what each model returns, by its name."""
    from saltflow.system.paths import cache_folder

    python = cache_folder() / "drift" / "bin" / "python"
    assert python.exists(), "OpenDrift and Parcels are not installed; run envs/build-peer.sh drift"
    with tempfile.TemporaryDirectory() as folder:
        (exchange := Path(folder) / "exchange.pickle").write_bytes(pickle.dumps(releases))
        done = subprocess.run([python, "-P", __file__, exchange], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-5000:]
        return pickle.loads(exchange.read_bytes())


def by_opendrift(path, starts, seconds, steps, depth=0.0):
    """`[member, (x, y), float]` in the file's own coordinates, and NaN for a float that stopped."""
    from opendrift.models.oceandrift import OceanDrift
    from opendrift.readers.reader_netCDF_CF_generic import Reader

    reader, model = Reader(str(path)), OceanDrift(loglevel=50)
    model.add_reader(reader)
    model.set_config("general:use_auto_landmask", False)
    model.set_config("drift:advection_scheme", "runge-kutta")
    count = len(reader.realizations)
    lon, lat = reader.xy2lonlat(*np.repeat(starts, count, axis=1))
    model.seed_elements(lon, lat, z=-depth, time=reader.start_time)
    end = model.run(time_step=timedelta(seconds=seconds / steps), steps=steps).isel(time=-1)
    ends = np.where(end.status == 0, reader.lonlat2xy(end.lon.values.astype(float), end.lat.values), np.nan)
    return np.moveaxis(ends.reshape(2, -1, count), -1, 0)


def by_parcels(path, starts, seconds, steps, depth=0.0):
    import parcels
    import xarray as xr

    forecast, ends = xr.load_dataset(path), []
    for member in forecast.realization:
        fields = parcels.FieldSet.from_sgrid_conventions(forecast.sel(realization=member))
        floats = parcels.ParticleSet(fields, x=starts[0], y=starts[1], z=np.full(starts.shape[1], depth))
        floats.execute(parcels.kernels.AdvectionRK4, runtime=seconds, dt=seconds / steps, verbose_progress=False)
        ends.append([floats.x, floats.y])
    return np.array(ends, float)


def answer(model, release):
    try:
        return model(**release)
    except Exception as error:  # so that one file's fault fails only its own test
        return repr(error)


if __name__ == "__main__":
    exchange, models = Path(sys.argv[1]), {"OpenDrift": by_opendrift, "Parcels": by_parcels}
    releases = pickle.loads(exchange.read_bytes())
    found = {key: {name: answer(model, each) for name, model in models.items()} for key, each in releases.items()}
    exchange.write_bytes(pickle.dumps(found))
