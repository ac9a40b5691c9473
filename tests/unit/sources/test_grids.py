"""Where the points lie: at centres, on turned and projected grids, and in degrees. And why a basin is refused."""

import pickle

import numpy as np
import pyproj
import pytest

from saltflow import InputError
from saltflow.calibration.modes import Modes
from saltflow.sources import export
from saltflow.sources.opening import checked_source, opened
from saltflow.sources.series import points_of
from support import gridded_files as made
from support import ocean_files
from support.gridded_files import RADIUS, framed
from support.ocean_files import CELL, COLUMNS, METRES, ROWS, answer, assert_reads

PSI = answer()
CENTRES, CORNERS = made.collocated(), made.collocated("corners")
CURRENTS = CENTRES[["u", "v"]]
pytestmark = pytest.mark.filterwarnings("error:Assumed")


def renamed(u, v, standard_name=None):
    names = [standard_name and {"standard_name": standard_name.format(way)} for way in ("east", "north")]
    fields = {new: CURRENTS[old].assign_attrs(said or {}) for new, old, said in zip((u, v), "uv", names, strict=True)}
    return CURRENTS.drop_vars(["u", "v"]).assign(fields)


AT_CENTRES = {
    "no rim": CURRENTS,
    "a rim of fill values": framed(CURRENTS),
    "a rim of zeros": framed(CURRENTS, 0.0),
    "an uneven rim": framed(CURRENTS, x=(3, 0), y=(0, 1)),
    "zeros on two sides": framed(CURRENTS, 0.0, x=(0, 1), y=(0, 1)),
    "transposed and descending": framed(CURRENTS).transpose("x", "time", "y").sortby("y", ascending=False),
    "a streamfunction": CENTRES[["psi"]] + 700,
    "a streamfunction in a rim": framed(CENTRES[["psi"]]),
    "altimetry's names": renamed("ugos", "vgos"),
    "altimetry's standard names": renamed("a", "b", "surface_geostrophic_{}ward_sea_water_velocity"),
    "anomalies beside them": renamed("ugosa", "vgosa").map(np.negative).merge(renamed("ugos", "vgos")),
    "HYCOM's names": renamed("water_u", "water_v"),
}


@pytest.mark.parametrize("data", AT_CENTRES.values(), ids=AT_CENTRES)
def test_values_at_the_centres(read, data):
    flow = read(data)
    assert_reads(flow, PSI, 5e-3)
    np.testing.assert_allclose(flow.x, ocean_files.X_FACES, atol=1e-6)


def test_corners_stay_corners_whichever_walls_are_stored(read):
    inside = CORNERS[["u", "v"]].isel(x=slice(1, -1), y=slice(1, -1))
    assert_reads(read(framed(CORNERS[["u", "v"]])), read(CORNERS[["u", "v"]]).values)
    for data in (framed(inside), framed(inside, x=(0, 1), y=(0, 1)).assign_coords(xt=ocean_files.X_CENTRES)):
        assert_reads(read(data), read(framed(inside, 0.0), points="corners").values)
    assert_reads(read(framed(CORNERS[["psi"]].isel(x=slice(1, -1), y=slice(1, -1)))), PSI)
    assert read(framed(CURRENTS), points="corners").shape[1:] == (ROWS + 2, COLUMNS + 2)


@pytest.mark.filterwarnings("ignore:Assumed")
@pytest.mark.parametrize("seed", range(4))
def test_a_rough_closed_flow_at_the_centres_is_not_called_open(read, seed):
    psi = made.rough(seed, 24, 32, 3 + 3 * seed, closed=True)
    data = made.averaged_to_centres(made.c_grid(psi))
    assert_reads(read(framed(data) if seed % 2 else data), psi, 0.2)


@pytest.mark.parametrize("data", [CURRENTS, CORNERS[["u", "v"]]], ids=["centres", "corners"])
def test_collocated_divergence_is_measured(read, data):
    def spreading(speed):
        return data.assign(u=data.u + speed * np.sin(np.pi * data.x / (COLUMNS * CELL)))

    whole = (spreading(0.01).to_array() ** 2).sum("variable").mean(["x", "y"]).min().item()
    assert read(spreading(0.01)).dropped_divergence == pytest.approx(np.sqrt(0.01**2 / 2 / whole), rel=0.1)
    with pytest.raises(InputError, match="is divergent"):
        read(spreading(1.0))
    with pytest.warns(UserWarning, match="of one frame's rms velocity"):
        read(spreading(1.0 * (data.time == data.time[-1])))


@pytest.mark.parametrize("frame", [np.nan, 0.0])
@pytest.mark.parametrize(("role", "sides"), [("u", "west and east"), ("v", "south and north")])
def test_a_frame_of_land_hides_no_open_boundary(read, frame, role, sides):
    flow = read(framed(CURRENTS.assign({role: CURRENTS[role] + 0.2}), frame), points="centres")
    assert f"open boundaries in the {sides}." in flow.notes


@pytest.mark.parametrize("seed", range(5))
def test_open_regions_are_not_called_periodic(read, seed):
    data = made.c_grid(made.rough(seed, 18, 24, 2 + 3 * seed, closed=False))
    for layout in (data, framed(data), data.isel(xq=slice(-1), yq=slice(-1)), made.averaged_to_centres(data)):
        notes = read(layout, points="centres").notes
        assert "open boundaries in the south, north, west and east." in notes
        assert "periodic" not in notes


def test_islands_a_coast_and_open_sides_are_all_named(read):
    data = CURRENTS.assign(u=CURRENTS.u + 0.2).copy(deep=True)
    for name in "uv":
        data[name][:, 4, [3, 7]] = data[name][:, -2:, -3:] = np.nan
    notes = read(data).notes
    assert "Land takes 7.4% of it, with 2 islands." in notes
    assert "open boundaries in the west and east." in notes


@pytest.mark.parametrize("degrees", [50, -100, 180])
@pytest.mark.parametrize("told_by", ["lengths", "degrees", "angle"])
def test_eastward_components_on_a_turned_grid(read, degrees, told_by):
    data = made.by_compass(framed(CURRENTS), np.radians(degrees))
    if told_by == "angle":
        data["angle"] = ("y", "x"), np.full(data.u.shape[1:], degrees), {"units": "degrees"}
    else:
        data = made.on_maps(data, degrees, globe=told_by == "degrees")
    # With no angle stated, axes that both descend are only reversed.
    assert_reads(read(data), PSI[:, ::-1, ::-1] if degrees == 180 and told_by != "angle" else PSI, 5e-3)


def test_a_c_grid_turned_by_half_a_circle(read):
    (data,) = ocean_files.roms(PSI)
    data = data.assign({name: data[name].copy(data=-data[name].values) for name in data if name[:2] in ("x_", "y_")})
    angle = (data.mask_rho * np.pi).to_dataset(name="angle")
    assert_reads(read(data.merge(angle)), PSI)
    assert_reads(read(data, angle), PSI[:, ::-1, ::-1])


def test_noise_goes_back_to_the_centres_and_the_compass(tmp_path):
    data = made.on_maps(made.by_compass(framed(CURRENTS), 1.0), np.degrees(1.0))
    flow = opened(checked_source(ocean_files.written(tmp_path, [data])))
    modes = Modes(zeta=PSI[:1] / (COLUMNS * CELL) ** 2, eigenvalues=np.ones(1), correlation_times=np.ones(1), step=1.0)
    noise = export.noise_modes(points_of(flow), modes, 1.0, "white")
    for role in "uv":
        np.testing.assert_allclose(noise[role][0], data[role][0].fillna(0), atol=0.1 * data[role].max().item())


PROJECTIONS = {
    "Mercator": ({"grid_mapping_name": "mercator", "standard_parallel": 0.0}, f"+proj=merc +R={RADIUS}", 60),
    "web Mercator": ({"crs_wkt": pyproj.CRS(3857).to_wkt()}, "EPSG:3857", -50),
    "polar stereographic": (
        {
            "grid_mapping_name": "polar_stereographic",
            "straight_vertical_longitude_from_pole": -45.0,
            "latitude_of_projection_origin": 90.0,
            "standard_parallel": 90.0,
            "false_easting": 1000.0,
        },
        f"+proj=stere +lat_0=90 +lon_0=-45 +x_0=1e6 +R={RADIUS}",
        55,
    ),
}


@pytest.mark.parametrize(("mapping", "definition", "latitude"), PROJECTIONS.values(), ids=PROJECTIONS)
def test_projected_lengths_become_true_ones(read, mapping, definition, latitude):
    projection = pyproj.Proj(definition)
    x, y = projection(20, latitude)
    factors = projection.get_factors(20, latitude)
    scale, kilometres = factors.parallel_scale, {"units": "km"}
    data = made.by_compass(CURRENTS, -np.radians(factors.meridian_convergence))
    data = made.moved(
        data,
        lambda cells: (x + (cells - COLUMNS / 2) * CELL * scale) / 1e3,
        lambda cells: (y + (cells - ROWS / 2) * CELL * scale) / 1e3,
        kilometres,
        kilometres,
    )
    flow = read(made.mapped(data, **mapping))
    assert_reads(flow, PSI, 0.02)
    np.testing.assert_allclose([flow.x[-1], flow.y[-1]], [COLUMNS * CELL, ROWS * CELL], rtol=3e-3)
    np.testing.assert_allclose([flow.lon.mean(), flow.lat.mean()], [20, latitude], atol=0.02)


def test_a_map_that_is_nearly_true_keeps_its_coordinates(read):
    data = made.moved(made.c_grid(PSI), lambda i: 4e5 + CELL * i, lambda j: 6e6 + CELL * j, METRES, METRES)
    flow = read(made.mapped(data, epsg_code="EPSG:32633"))
    assert_reads(flow, PSI)
    assert (flow.x[0], flow.y[0], round(float(flow.lon[0, 5]), 6)) == (4e5, 6e6, 15)
    with pytest.raises(InputError, match=r"projected grid.*armadillo"):
        read(made.mapped(data, grid_mapping_name="armadillo"))


@pytest.mark.parametrize("keys", [{}, {"periodic": False, "region": [14, 16, 50, 60]}], ids=["rectangle", "region"])
def test_degrees_that_contradict_the_projection_are_named(read, keys):
    data = made.moved(CURRENTS, lambda i: 4e5 + CELL * i, lambda j: 6e6 + CELL * j, METRES, METRES)

    def notes(shift):
        lon, lat = pyproj.Proj("EPSG:32633")(*np.meshgrid(data.x, data.y + shift), inverse=True)
        maps = {
            "lon": (("y", "x"), lon, {"units": "degrees_east"}),
            "lat": (("y", "x"), lat, {"units": "degrees_north"}),
        }
        return read(made.mapped(data, epsg_code="EPSG:32633").assign_coords(maps), **keys).notes

    assert "grid_mapping" not in notes(0)
    with pytest.warns(UserWarning, match="up to 17 km from it"):
        notes(17e3)


def test_a_rotated_pole(read):
    said = [{"standard_name": f"grid_{name}", "units": "degrees"} for name in ("longitude", "latitude")]
    data = made.in_degrees(-1.2, *said, south=-0.9)
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    flow = read(made.mapped(data, grid_mapping_name="rotated_latitude_longitude", **pole))
    assert_reads(flow, PSI, 1e-4)
    np.testing.assert_allclose([flow.lon[0, 6], flow.lat[0, 6]], [10, 49.1])
    with pytest.warns(UserWarning, match="place is unknown"):
        assert "lat" not in read(data).coords


def wrapped(west, start):
    data = made.in_degrees(west)
    return data.assign_coords({x: data[x].copy(data=(data[x].values - start) % 360 + start) for x in ("xq", "xh")})


WRAPPED = {
    "at 360": [wrapped(359.1, 0)],
    "between the first face and centre": [wrapped(359.95, 0)],
    "at 180, descending": [wrapped(179, -180).isel(xq=slice(None, None, -1), xh=slice(None, None, -1))],
    "sorted across the jump": [wrapped(359.15, 0).sortby(["xq", "xh"])],
    "in tiles": [wrapped(358.9, 0).isel(xq=slice(k, k + 7), xh=slice(k, k + 6)) for k in (6, 0)],
    "without units": [made.in_degrees(17, {"standard_name": "longitude"}, {"standard_name": "latitude"})],
}


@pytest.mark.parametrize("datasets", WRAPPED.values(), ids=WRAPPED)
def test_longitudes_as_they_come(read, datasets):
    flow = read(*datasets)
    assert_reads(flow, PSI, 1e-9)
    assert float(flow.x[-1]) == pytest.approx(RADIUS * np.radians(2.4) * np.cos(np.radians(40.9)))


def test_degrees_by_their_names_are_warned_of(read):
    with pytest.warns(UserWarning, match="Assumed degrees"):
        assert_reads(read(made.in_degrees(17, {}, {}).rename(xq="lon_u", xh="lon", yq="lat_v", yh="lat")), PSI, 1e-9)


def sea_level(data, coriolis, name="zos"):
    return ((data.psi * coriolis / 9.81 + 0.4) * 100).assign_attrs(units="cm").to_dataset(name=name)


@pytest.mark.parametrize("data", [CORNERS, CENTRES, framed(CENTRES)], ids=["corners", "centres", "in a rim"])
def test_a_sea_level_needs_f(read, data):
    height = sea_level(data, -1e-4)
    assert_reads(read(height, coriolis=-1e-4), PSI, 5e-3)
    assert_reads(read(height.assign(f=-1e-4)), PSI, 5e-3)
    for named, keys in ((height, {}), (height.rename(zos="top"), {"streamfunction": "top"})):
        with pytest.raises(InputError, match=r"psi = g h / f.*source\.coriolis"):
            read(named, **keys)


def test_a_sea_level_whose_land_is_zeros(read):
    assert_reads(read(framed(sea_level(CENTRES, 1e-4), 0.0), coriolis=1e-4), PSI, 5e-3)


def test_f_comes_from_the_latitude_but_not_at_the_equator(read):
    def around(latitude):
        height = sea_level(CENTRES, 2 * 7.292e-5 * np.sin(np.radians(-30)), "adt")
        said = {"units": "degrees_east"}, {"units": "degrees_north"}
        return made.moved(height, lambda i: i / 5, lambda j: latitude + (j - ROWS / 2) / 5, *said)

    assert_reads(read(around(-30)), PSI, 5e-3)
    with pytest.raises(InputError, match="equator"):
        read(around(3))


def test_velocities_come_before_a_sea_level(read):
    assert "flow is u and v" in read(sea_level(CENTRES, 1e-4), CURRENTS).notes


@pytest.mark.parametrize("data", [made.c_grid(PSI), CURRENTS], ids=["faces", "centres"])
def test_a_rectangle_refuses_only_the_frame_that_goes_through_its_walls(read, data):
    last = data.time == data.time[-1]
    flow = read(data.assign(u=data.u.copy(data=(data.u + 0.3 * last).values)), points="centres")
    assert_reads(flow[:-1], PSI[:-1], 5e-3)
    with pytest.raises(InputError, match=r"open boundaries in the west and east.*show a closed rectangle"):
        flow[-1].load()


def test_a_channel_of_velocities_on_corners_that_does_not_repeat_its_first_column(read):
    x, y = np.linspace(0, 2 * np.pi, COLUMNS + 1), np.linspace(0, np.pi, ROWS + 1)[:, None]
    phase = x + np.arange(len(PSI))[:, None, None]
    u = -1e3 * np.pi / (ROWS * CELL) * np.cos(y) * np.cos(phase)
    v = -2e3 * np.pi / (COLUMNS * CELL) * np.sin(y) * np.sin(phase)
    data = CORNERS[["u", "v"]].copy(data={"u": u, "v": v}).isel(x=slice(-1))
    flow = read(data, points="corners")
    assert "It is a channel" in flow.notes
    assert_reads(flow, 1e3 * np.sin(y) * np.cos(phase), 0.03)


def test_a_region_on_maps_of_degrees_can_be_pickled(read):
    flow = read(made.on_maps(made.by_compass(CURRENTS, 1.0), np.degrees(1.0), globe=True), region=[170, -170, -9, 9])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(flow))[0], flow[0])
