"""The flow of `ocean_files` on grids that are collocated, turned, projected or in degrees, and over a sea floor."""

import numpy as np
import xarray as xr

from support.ocean_files import CELL, COLUMNS, DAY, METRES, ROWS, SECONDS, SPEED, answer, axes, faces

RADIUS = 6371e3
DAYS = {"units": "days since 2011-03-01"}
EAST, NORTH = ({"standard_name": f"{way}ward_sea_water_velocity"} for way in ("east", "north"))


def c_grid(psi, dx=CELL, dy=CELL):
    """One level. `dx` and `dy` are the true lengths of the faces."""
    u, v = (each[:, 0] for each in faces(psi, dx, dy))
    y, x = (CELL * np.arange(count) for count in psi.shape[1:])
    grid = axes(METRES, xq=x, xh=x[1:] - CELL / 2, yq=y, yh=y[1:] - CELL / 2) | axes(DAYS, time=SECONDS / DAY)
    return xr.Dataset({"u": (("time", "yh", "xq"), u, SPEED), "v": (("time", "yq", "xh"), v, SPEED)}, grid)


def moved(data, x, y, x_attributes, y_attributes):
    """With each x and y coordinate replaced by a function of its place in cells."""
    for name in [name for name in data.dims if name[0] in "xy"]:
        change, attributes = (x, x_attributes) if name[0] == "x" else (y, y_attributes)
        data = data.assign_coords({name: (name, change(data[name].values / CELL), attributes)})
    return data


def in_degrees(west, x_attributes=None, y_attributes=None, south=40.0, step=0.2):
    cell, latitudes = RADIUS * np.radians(step), south + step * np.arange(ROWS + 1)
    return moved(
        c_grid(answer(), cell * np.cos(np.radians(latitudes))[:, None], cell),
        lambda cells: west + step * cells,
        lambda cells: south + step * cells,
        {"units": "degrees_east"} if x_attributes is None else x_attributes,
        {"units": "degrees_north"} if y_attributes is None else y_attributes,
    )


def mapped(data, **mapping):
    return data.assign(crs=((), 0, mapping), **{name: data[name].assign_attrs(grid_mapping="crs") for name in data})


def collocated(points="centres"):
    """psi, u and v, by differences on a far finer grid."""
    fine = answer(columns=32 * COLUMNS, rows=32 * ROWS)
    u, v = (sign * np.gradient(fine, CELL / 32, axis=axis, edge_order=2) for sign, axis in ((-1, 1), (1, 2)))
    kept = slice(16 * (points == "centres"), None, 32)
    y, x = (CELL / 32 * np.arange(count)[kept] for count in fine.shape[1:])
    fields = {"psi": (fine, {"units": "m2 s-1"}), "u": (u, SPEED), "v": (v, SPEED)}
    return xr.Dataset(
        {name: (("time", "y", "x"), values[:, kept, kept], unit) for name, (values, unit) in fields.items()},
        axes(METRES, x=x, y=y) | axes(DAYS, time=SECONDS / DAY),
    )


def framed(data, value=np.nan, **widths):
    """With land around it. `widths` is by dimension, as for `pad`."""
    widths = widths or {name: (1, 1) for name in data.dims if name[0] in "xy"}
    wide = data.pad(widths, constant_values=value, keep_attrs=True)
    for name, (before, _) in widths.items():
        wide[name] = name, data[name].values[0] + CELL * (np.arange(wide.sizes[name]) - before), data[name].attrs
    return wide


def by_compass(data, angle):
    """From components along a grid whose x is `angle` radians from east."""
    turned = (data.u + 1j * data.v) * np.exp(1j * angle)
    return data.assign(u=turned.real.assign_attrs(SPEED | EAST), v=turned.imag.assign_attrs(SPEED | NORTH))


def on_maps(data, degrees, *, globe=False):
    """A collocated grid turned about its corner, with maps of lengths or of degrees in place of its axes."""
    points = (data.x + 1j * data.y).transpose("y", "x").values * np.exp(1j * np.radians(degrees))
    maps = {"x_rho": (points.real, METRES), "y_rho": (points.imag, METRES)}
    if globe:  # at the equator, and across the date line
        lon, lat = (np.degrees(each / RADIUS) for each in (points.real, points.imag))
        maps = {"lon": (lon % 360 - 180, {"units": "degrees_east"}), "lat": (lat, {"units": "degrees_north"})}
    return data.drop_vars(["x", "y"]).assign_coords({name: (("y", "x"), *each) for name, each in maps.items()})


def in_levels(depths, strengths, positive="down", name="z"):
    """Each level holds the flow times its strength."""
    data, levels = c_grid(answer()), xr.DataArray(np.array(strengths, float), dims=name)
    fields = {role: (data[role] * levels).assign_attrs(SPEED) for role in "uv"}
    return data.assign(fields).assign_coords(axes(METRES | {"positive": positive}, **{name: np.array(depths, float)}))


def everywhere(profile, *plane):
    """A variable that is the same in every column, on the cells or on faces."""
    shape = [{"yh": ROWS, "yq": ROWS + 1, "xh": COLUMNS, "xq": COLUMNS + 1}[name] for name in plane or ("yh", "xh")]
    return ("z", *(plane or ("yh", "xh"))), np.multiply.outer(np.array(profile, float), np.ones(shape))


def rough(seed, rows, columns, waves, *, closed):
    """psi on corners, of many waves with up to `waves` half wavelengths across; if not `closed`, with any phase."""
    random, psi = np.random.default_rng(seed), np.zeros((len(SECONDS), rows + 1, columns + 1))
    x, y = np.linspace(0, np.pi, columns + 1), np.linspace(0, np.pi, rows + 1)[:, None]
    for _ in range(30):
        k, m = random.integers(1, waves + 1, 2) + (not closed) * random.uniform(-0.5, 0.5, 2)
        a, b = (not closed) * random.uniform(0, 7, 2)
        psi += random.normal(size=(len(SECONDS), 1, 1)) * np.sin(k * x + a) * np.sin(m * y + b) * 1e3 / np.hypot(k, m)
    return psi


def averaged_to_centres(data):
    u, v = data.u.values, data.v.values
    fields = {"u": (u[..., 1:] + u[..., :-1]) / 2, "v": (v[:, 1:] + v[:, :-1]) / 2}
    return data.drop_dims(["xq", "yq"]).assign({n: (("time", "yh", "xh"), each, SPEED) for n, each in fields.items()})
