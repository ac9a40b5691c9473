"""One known flow, written in the layouts of several ocean models. The lower of two equal levels holds half of it."""

import numpy as np
import xarray as xr

COLUMNS, ROWS, CELL, DEPTH, DAY = 12, 9, 2e4, 500.0, 86400.0
SECONDS = DAY * np.arange(1, 5)
X_FACES, Y_FACES = CELL * np.arange(COLUMNS + 1), CELL * np.arange(ROWS + 1)
X_CENTRES, Y_CENTRES = X_FACES[1:] - CELL / 2, Y_FACES[1:] - CELL / 2
SPEED, METRES = {"units": "m/s"}, {"units": "m"}


def answer(seconds=SECONDS, columns=COLUMNS, rows=ROWS):
    """No symmetry, so that a flipped or shifted reading cannot pass."""
    x, y = np.pi * np.linspace(0, 1, columns + 1), np.pi * np.linspace(0, 1, rows + 1)[:, None]
    phase = seconds[:, None, None] / (9 * DAY)
    psi = (
        np.sin(x) * np.sin(2 * y)
        + np.cos(phase) * np.sin(2 * x) * np.sin(y)
        + np.sin(phase) * np.sin(3 * x) * np.sin(y)
    )
    return np.pad(2e3 * (psi + 0.3 * np.sin(x) * np.sin(y))[:, 1:-1, 1:-1], ((0, 0), (1, 1), (1, 1)))


def faces(psi, dx=CELL, dy=CELL):
    """`[time, level, y, x]`, surface first, walls included."""
    levels = psi[:, None] * np.array([1, 0.5])[:, None, None]
    return -np.diff(levels, axis=2) / dy, np.diff(levels, axis=3) / dx


def rim(values, mode="constant"):
    return np.pad(values, [(0, 0)] * (values.ndim - 2) + [(1, 1)] * 2, mode)


def widened(along):
    return np.concatenate([[along[0] - CELL], along, [along[-1] + CELL]])


def axes(attributes, **values):
    return {name: (name, along, attributes) for name, along in values.items()}


def filled_walls(u, v):
    u, v = u.copy(), v.copy()
    u[..., [0, -1]] = v[..., [0, -1], :] = np.nan
    return u, v


def mitgcm(psi):
    u, v = map(rim, faces(psi))
    grid = axes(
        {"units": "meters"}, X=widened(X_CENTRES), Xp1=widened(X_FACES), Y=widened(Y_CENTRES), Yp1=widened(Y_FACES)
    )
    grid |= axes({"units": "s"}, T=SECONDS) | axes({"units": "meters", "positive": "up"}, Z=[-125.0, -375.0])
    return [xr.Dataset({"U": (("T", "Z", "Y", "Xp1"), u, SPEED), "V": (("T", "Z", "Yp1", "X"), v, SPEED)}, grid)]


def in_tiles(whole):
    """Diagnostics leave a tile's last face, which belongs to its neighbour, at zero."""
    tiles = []
    for x, y in [(7, 0), (0, 6), (0, 0), (7, 6)]:
        cuts = {"X": slice(x, x + 7), "Xp1": slice(x, x + 8), "Y": slice(y, y + 6), "Yp1": slice(y, y + 7)}
        tiles.append(whole.isel(cuts, missing_dims="ignore").copy(deep=True).assign_attrs(Nx=14, Ny=11, sNx=7, sNy=6))
        if "U" in whole:
            tiles[-1].U[..., -1] = 0
    return tiles


def mitgcm_transport(psi):
    (state,) = mitgcm(psi)
    transport = rim(psi)[:, None] * np.array([1, 0.5])[:, None, None] * DEPTH / 2
    flow = xr.Dataset({"PsiVEL": (("T", "Zmd000002", "Yp1", "Xp1"), transport, {"units": "m.m^2/s"})})
    wet = np.stack([rim(np.ones((ROWS, COLUMNS)))] * 2)
    grid = state.drop_dims("T").assign(drF=("Z", [250.0, 250.0]), hFacC=(("Z", "Y", "X"), wet))
    return [*in_tiles(flow.assign_coords(T=state["T"], Xp1=state.Xp1, Yp1=state.Yp1)), *in_tiles(grid)]


def xmitgcm(psi):
    data = mitgcm(psi)[0].isel(Xp1=slice(-1), Yp1=slice(-1)).rename(X="XC", Y="YC", Xp1="XG", Yp1="YG", T="time")
    data.Z.attrs = {"positive": "down", "units": "m", "standard_name": "depth"}
    return [data]


def xmitgcm_indices(psi):
    """With `swap_dims=False`."""
    data = xmitgcm(psi)[0]
    x, y = np.meshgrid(data.XC, data.YC)
    data = data.drop_vars(["XC", "YC", "XG", "YG"]).rename(XC="i", XG="i_g", YC="j", YG="j_g")
    for name, axis in (("i", "x"), ("j", "y")):
        marks = {"axis": axis.upper(), "standard_name": f"{axis}_grid_index"}
        data[name] = name, np.arange(data.sizes[name]), marks
        data[f"{name}_g"] = f"{name}_g", np.arange(data.sizes[name]), marks | {"c_grid_axis_shift": -0.5}
    return [data.assign_coords(XC=(("j", "i"), x, METRES), YC=(("j", "i"), y, METRES))]


def nemo(psi, names=("uoce", "voce"), suffixes=("", ""), degrees=True):
    """A grid turned by 45 degrees, whose deepest level is land."""
    u, v = (np.pad(rim(each), ((0, 0), (0, 1), (0, 0), (0, 0))) for each in faces(psi))
    i, j = np.meshgrid(np.arange(COLUMNS + 2.0), np.arange(ROWS + 2.0))
    time = axes({"units": "seconds since 1900-01-01 00:00:00", "calendar": "360_day"}, time_counter=SECONDS - 5.9e10)
    files = []
    for name, suffix, values, (east, north) in zip(
        names, suffixes, (u[..., 1:], v[..., 1:, :]), ((i + 0.5, j), (i, j + 0.5)), strict=True
    ):
        plane, depth = (f"y{suffix}", f"x{suffix}"), f"depth{'uv'[len(files)]}"
        grid = time | axes({"units": "m", "positive": "down"}, **{depth: [125.0, 375.0, 625.0]})
        if degrees:
            grid[f"nav_lon{suffix}"] = plane, 0.127 * (east - north) - 60, {"units": "degrees_east"}
            grid[f"nav_lat{suffix}"] = plane, 0.127 * (east + north) + 15, {"units": "degrees_north"}
        files.append(xr.Dataset({name: (("time_counter", depth, *plane), values, SPEED)}, grid))
    wet = rim(np.ones((1, 3, ROWS, COLUMNS), "i1")) * np.array([1, 1, 0], "i1")[:, None, None]
    sizes = dict.fromkeys(("e1t", "e2t"), (("t", "y", "x"), np.full((1, *i.shape), CELL)))
    return [*files, xr.Dataset({"tmask": (("t", "z", "y", "x"), wet), **sizes})]


def nemo_by_process(psi):
    parts = []
    for data in nemo(psi):
        for first in (0, 7):
            place = {"DOMAIN_number_total": 2, "DOMAIN_position_first": [first + 1, 1]}
            parts.append(data.isel(x=slice(first, first + 7)).assign_attrs(place))
    return parts


def mom6(psi):
    u, v = filled_walls(*faces(psi))
    grid = axes({"units": "kilometers", "cartesian_axis": "X"}, xh=X_CENTRES / 1e3, xq=X_FACES / 1e3)
    grid |= axes({"units": "kilometers", "cartesian_axis": "Y"}, yh=Y_CENTRES / 1e3, yq=Y_FACES / 1e3)
    grid |= axes({"units": "kg m-3", "cartesian_axis": "Z", "positive": "up"}, zl=[1035.0, 1036.0])
    grid |= axes({"units": "days since 0001-01-01 00:00:00", "calendar": "THIRTY_DAY_MONTHS"}, Time=SECONDS / DAY)
    fields = {
        "u": (("Time", "zl", "yh", "xq"), u, {"units": "m s-1"}),
        "v": (("Time", "zl", "yq", "xh"), v, {"units": "m s-1"}),
        "h": (("Time", "zl", "yh", "xh"), np.full((len(u), 2, ROWS, COLUMNS), DEPTH / 2), METRES),
    }
    return [xr.Dataset(fields, grid)]


def mom6_transports(psi, names=("uh", "vh"), units="m3 s-1", density=1.0):
    data = mom6(psi)[0].isel(xq=slice(1, None), yq=slice(1, None))
    for old, new in zip("uv", names, strict=True):
        data[new] = (data[old] * CELL * DEPTH / 2 * density).assign_attrs(units=units)
    return [data.drop_vars(["u", "v"])]


def roms(psi):
    u, v = (each[:, ::-1] for each in faces(psi))
    u, v = rim(u, "edge")[..., 1:-1], rim(v, "edge")[..., 1:-1, :]
    time = {"units": "seconds since 0000-01-01 00:00:00", "calendar": "gregorian_proleptic"}
    data = xr.Dataset(coords=axes(time, ocean_time=SECONDS) | axes({}, s_rho=[-0.75, -0.25]))
    places = {"u": (X_FACES, widened(Y_CENTRES)), "v": (widened(X_CENTRES), Y_FACES)}
    for point, along in (places | {"rho": (widened(X_CENTRES), widened(Y_CENTRES))}).items():
        for axis, values in zip("xy", np.meshgrid(*along), strict=True):
            data[f"{axis}_{point}"] = (f"eta_{point}", f"xi_{point}"), values, {"units": "meter"}
    for name, values in (("u", u), ("v", v)):
        data[name] = ("ocean_time", "s_rho", f"eta_{name}", f"xi_{name}"), values, {"units": "meter second-1"}
    return [data.assign(mask_rho=xr.ones_like(data.x_rho).drop_attrs())]


def croco(psi):
    old = roms(psi)[0]
    data = old[["x_rho", "y_rho", "s_rho"]].assign_coords(time=("time", SECONDS, {"units": "second"}))
    data["u"] = ("time", "s_rho", "eta_rho", "xi_u"), old.u.values, old.u.attrs
    data["v"] = ("time", "s_rho", "eta_v", "xi_rho"), old.v.values, old.v.attrs
    for name, axis, shift in (("xi_rho", "x", 0), ("xi_u", "x", 0.5), ("eta_rho", "y", 0), ("eta_v", "y", 0.5)):
        marks = {"axis": axis.upper(), "standard_name": f"{axis}_grid_index"}
        data[name] = (
            name,
            np.arange(data.sizes[name]) + 1 + shift,
            marks | ({"c_grid_axis_shift": shift} if shift else {}),
        )
    return [data]


def roms_with_a_grid_file(psi):
    data = roms(psi)[0]
    sizes = dict.fromkeys(("pm", "pn"), xr.full_like(data.x_rho, 1 / CELL).assign_attrs(units="meter-1"))
    return [data[["u", "v"]], xr.Dataset(sizes)]


def veros(psi, seconds=SECONDS):
    u, v = (each[:, ::-1] for each in filled_walls(*faces(psi)))
    yu, xu = (CELL / 1e3 * np.arange(1, count) for count in psi.shape[1:])
    grid = axes({"units": "km"}, xt=xu - CELL / 2e3, xu=xu, yt=yu - CELL / 2e3, yu=yu)
    grid |= axes({"units": "days", "time_origin": "01-JAN-1900 00:00:00"}, Time=seconds / DAY)
    fields = {
        "u": (("Time", "zt", "yt", "xu"), u[..., 1:], SPEED),
        "v": (("Time", "zt", "yu", "xt"), v[..., 1:, :], SPEED),
        "psi": (("Time", "yu", "xu"), 0.75 * DEPTH * psi[:, 1:, 1:], {"units": "m^3/s"}),
        "ht": (("yt", "xt"), np.full((len(yu), len(xu)), DEPTH), METRES),
    }
    data = xr.Dataset(fields, grid | axes({"units": "m", "positive": "up"}, zt=[-375.0, -125.0]))
    for name in "uv":
        data[name].encoding["_FillValue"] = -1e18
    return [data]


def oceananigans(psi, names=("z_aac", "y_aca", "y_afa", "x_caa", "x_faa"), seconds=SECONDS, dx=CELL, dy=CELL):
    u, v = (each[:, ::-1] for each in faces(psi, dx, dy))
    y, x = dy * np.arange(psi.shape[1]), dx * np.arange(psi.shape[2])
    along = [-375.0, -125.0], y[1:] - dy / 2, y, x[1:] - dx / 2, x
    z, yc, yf, xc, xf = names
    grid = axes(METRES, **dict(zip(names, along, strict=True))) | axes({"units": "seconds"}, time=seconds)
    return [xr.Dataset({"u": (("time", z, yc, xf), u, SPEED), "v": (("time", z, yf, xc), v, SPEED)}, grid)]


def oceananigans_with_halos(psi):
    """Three wide on every side, the top too. Only the first mirrors the flow along a wall."""
    (data,) = oceananigans(psi)
    centres = dict.fromkeys(("z_aac", "y_aca", "x_caa"), 1)
    wide = data.pad(centres, mode="edge").pad(dict.fromkeys(centres, 2), constant_values=0)
    wide = wide.pad(y_afa=3, x_faa=3, constant_values=0)
    for name in (*centres, "y_afa", "x_faa"):
        along = data[name].values
        wide[name] = name, along[0] + (along[1] - along[0]) * np.arange(-3, len(along) + 3), METRES
    return [wide.assign({name: wide[name].assign_attrs(SPEED) for name in "uv"})]


def sgrid(psi):
    """No name means anything."""
    old = veros(psi)[0]
    topology = {
        "cf_role": "grid_topology",
        "face_dimensions": "a: b (padding: low) c: d (padding: low)",
        "vertical_dimensions": "e: f (padding: none)",
    }
    x, y = np.meshgrid(X_CENTRES, Y_CENTRES)
    fields = {
        "first": (("e", "g", "b", "c"), old.u.values.transpose(1, 0, 3, 2), SPEED | {"location": "edge1"}),
        "second": (("e", "g", "a", "d"), old.v.values.transpose(1, 0, 3, 2), SPEED | {"location": "edge2"}),
        "p": (("c", "a"), x, METRES | {"standard_name": "projection_x_coordinate"}),
        "q": (("c", "a"), y, METRES | {"standard_name": "projection_y_coordinate"}),
        "grid": ((), 0, topology),
    }
    return [xr.Dataset(fields, axes({"units": "hours"}, g=SECONDS / 3600) | axes(old.zt.attrs, e=old.zt.values))]


def changed(layout, change):
    return lambda psi: [change(each) for each in layout(psi)]


LAYOUTS = {
    "MITgcm": mitgcm,
    "MITgcm in tiles": lambda psi: in_tiles(mitgcm(psi)[0]),
    "MITgcm's PsiVEL and grid in tiles": mitgcm_transport,
    "xmitgcm": xmitgcm,
    "xmitgcm on indices": xmitgcm_indices,
    "NEMO 3.6": lambda psi: nemo(psi, ("vozocrtx", "vomecrty")),
    "NEMO 4": nemo,
    "NEMO 5": lambda psi: nemo(psi, ("uo", "vo"), ("_grid_U", "_grid_V")),
    "NEMO without degrees": lambda psi: nemo(psi, degrees=False),
    "NEMO from north to south": changed(nemo, lambda data: data.isel(y=slice(None, None, -1))),
    "NEMO with a file a frame": lambda psi: [
        *(data.isel(time_counter=frame) for data in nemo(psi)[:2] for frame in (2, 0, 3, 1)),
        nemo(psi)[2],
    ],
    "NEMO by process": nemo_by_process,
    "MOM6": mom6,
    "MOM6, not symmetric": changed(mom6, lambda data: data.isel(xq=slice(1, None), yq=slice(1, None))),
    "MOM6's volume transports": mom6_transports,
    "MOM6's mass transports": lambda psi: mom6_transports(psi, ("umo", "vmo"), "kg s-1", 1035.0),
    "MOM6 with a rim of fill values": changed(
        mom6,
        lambda data: data.pad(xh=1, xq=1, yh=1, yq=1).assign_coords(
            {name: (name, widened(1e3 * data[name].values), METRES) for name in ("xh", "xq", "yh", "yq")}
        ),
    ),
    "ROMS": roms,
    "ROMS with a grid file": roms_with_a_grid_file,
    "ROMS backwards": changed(
        roms, lambda data: data.isel({name: slice(None, None, -1) for name in data.dims if name[:2] in ("xi", "et")})
    ),
    "CROCO": croco,
    "CROCO without coordinates": changed(
        croco, lambda data: data.rename_vars(time="scrum_time").drop_vars(["xi_rho", "xi_u", "eta_rho", "eta_v"])
    ),
    "Veros": veros,
    "Veros from north to south": changed(veros, lambda data: data.sortby(["yt", "yu"], ascending=False)),
    "Oceananigans": oceananigans,
    "Oceananigans of old": lambda psi: oceananigans(psi, ("zC", "yC", "yF", "xC", "xF")),
    "Oceananigans with halos": oceananigans_with_halos,
    "SGRID": sgrid,
}


def written(folder, datasets):
    paths = [str(folder / f"part {number}.nc") for number in range(len(datasets))]
    for dataset, path in zip(datasets, paths, strict=True):
        dataset.to_netcdf(path)
    return paths


def assert_reads(flow, expected, tolerance=1e-11):
    np.testing.assert_allclose(flow.values, expected, rtol=0, atol=tolerance * np.abs(expected).max())
