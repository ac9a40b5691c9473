"""Input past a stated limit is refused on every route in, and observations are read once for a whole campaign."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import saltflow
from saltflow.errors import InputError
from saltflow.geometry import coasts
from saltflow.observations import opening, reading
from saltflow.observations.cache import screened
from saltflow.sources import reader
from saltflow.sources.storage import frames
from support.gridded_files import c_grid
from support.ocean_files import METRES, SPEED, answer, axes, written

SETTINGS = {"height": 1.0, "scales": None, "error_std": 0.01, "withhold": 0.5, "period": [0.0, None]}
TABLE = pd.DataFrame({"time": [1.0, 1, 2, 2], "x": [0.2, 0.7] * 2, "y": 0.5, "u": 0.1, "station": ["A", "Ü"] * 2})


def specks(count):
    wet = np.ones((100, 100), bool)
    wet[2:-2:4, 2:-2:4].flat[:count] = False
    return wet


def gridded(wet, speed=0.1):
    rows, columns = wet.shape
    flow = ("time", "y", "x"), np.where(wet, np.full((3, rows, columns), speed), np.nan), SPEED
    grid = axes(METRES, x=1e3 * np.arange(columns), y=1e3 * np.arange(rows)) | axes({"units": "s"}, time=[0.0, 1, 2])
    return xr.Dataset({"u": flow, "v": flow}, grid)


def test_a_basin_may_have_so_many_islands_points_and_cells():
    assert saltflow.Basin(100, wet=specks(500)).islands == 500
    comb = np.ones((250, 500), bool)
    comb[:-3, ::4] = False
    for wet, message in (
        (specks(501), "501 islands; the limit is 500"),
        (comb, r"6\d{4} points on its coasts; the limit is 50000"),
        (np.tri(1025, 2048, dtype=bool), "may have 2097152 cells, and this has 2099200"),
    ):
        with pytest.raises(InputError, match=message):
            saltflow.Basin(wet.shape[1], wet.shape[0] / wet.shape[1], wet=wet)


def test_a_source_has_the_same_limits(tmp_path, monkeypatch):
    islands, open_sea = written(tmp_path, [gridded(specks(501)), gridded(specks(0))])
    with pytest.raises(InputError, match=r"501 islands; the limit is 500.*source\.region"):
        saltflow.open_flow(islands, periodic=False)
    monkeypatch.setattr(coasts, "MOST_CELLS", 9000)
    with pytest.raises(InputError, match=r"no closed rectangle of one level may have 9000 cells.*source\.region"):
        saltflow.open_flow(open_sea, periodic=False)


def test_a_large_coast_is_refused_before_it_is_traced_but_a_large_box_is_read(tmp_path, monkeypatch):
    noise = gridded(np.random.default_rng(0).random((100, 100)) > 0.2)
    *ragged, box = written(tmp_path, [noise, noise.fillna(0), c_grid(answer())])
    for module in (coasts, reader):
        monkeypatch.setattr(module, "MOST_CELLS", 100)
    assert saltflow.open_flow(box).shape == (4, 10, 13)
    monkeypatch.setattr(reader.Reader, "_survey", None)
    for path in ragged:
        with pytest.raises(InputError, match=r"with land may have 100 cells.*source\.region"):
            saltflow.open_flow(path)


def test_frames_count_over_all_files_but_not_twice_for_u_and_v(tmp_path, monkeypatch):
    paths = written(tmp_path, [c_grid(answer()).isel(time=[frame]) for frame in range(4)])
    monkeypatch.setattr(frames, "MOST_FRAMES", 3)
    assert len(saltflow.open_flow(paths[:3])) == 3
    with pytest.raises(InputError, match="has 4 frames, and the limit is 3; give a shorter period"):
        saltflow.open_flow(paths)
    monkeypatch.setattr(frames, "MOST_FILES", 2)
    with pytest.raises(InputError, match=r"has 3 files, and the limit is 2.*join them"):
        saltflow.open_flow(paths[:3])


def test_rows_count_over_all_files_but_empty_cells_of_a_grid_do_not(tmp_path, monkeypatch):
    TABLE.to_csv(text := tmp_path / "seen.csv", index=False)
    (radar,) = written(tmp_path, [gridded(np.arange(100).reshape(10, 10) == 55)])
    monkeypatch.setattr(opening, "MOST_ROWS", 5)
    assert [len(saltflow.open_observations(each)) for each in (TABLE, text, radar)] == [4, 4, 6]
    monkeypatch.setattr(opening, "rows_of", None)
    for files in ([TABLE, TABLE], [text, TABLE], [radar, text]):
        with pytest.raises(InputError, match="over 5 rows, which is the limit; give a shorter period"):
            saltflow.open_observations(files)


def test_observations_are_read_again_only_if_they_their_keys_or_the_cache_changed(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    TABLE.to_csv(path := tmp_path / "seen.csv", index=False)
    read_as, reads = reading.read_as, []
    monkeypatch.setattr(reading, "read_as", lambda *arguments: reads.append(1) or read_as(*arguments))

    def reads_after(settings=SETTINGS):
        found, direct = screened([path], settings), read_as([path], settings)
        assert found.observations.digest() == direct.observations.digest()
        assert list(found.stations) == list(direct.stations)
        return len(reads)

    assert [reads_after(), reads_after(), reads_after(SETTINGS | {"error_std": 0.02})] == [1, 1, 2]
    TABLE.assign(u=0.25).to_csv(path, index=False)
    assert [reads_after(), reads_after()] == [3, 3]
    for kept in tmp_path.rglob("*.npz"):
        kept.write_bytes(kept.read_bytes()[:200])
    assert reads_after() == 4
