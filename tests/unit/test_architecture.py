"""Heavy packages stay out of jobs that do not need them, and geometry in `Basin`. import-linter does the rest."""

import ast
import re
import subprocess
import sys

from support.campaign import ROOT


def test_a_particle_job_imports_nothing_slow():
    script = ROOT / "workflow" / "scripts" / "run_particle.py"
    done = subprocess.run(
        [sys.executable, "-X", "importtime", script, "--help"], capture_output=True, text=True, check=True
    )
    loaded = set(re.findall(r"\| +(\w+)$", done.stderr, re.MULTILINE))
    assert "netCDF4" in loaded
    assert not loaded & {"xarray", "numba", "scipy", "pydantic", "pandas"}


# The engines work on the grid, readers meet other programs' grids, and the lemma is stated on the unit square.
KNOW_THE_GRID = r"workflow/saltflow/(geometry/|model/|sources/|observations/|compat/|products/consistency.py)"
SAME_IN_ANY_BASIN = {"Array", "VARIABLES", "NORMED_FIELDS", "to_corners"}


def geometry_in(source):
    """What a module takes from `geometry.grid` or `geometry.series` that it should ask a basin for."""
    used = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module in ("saltflow.geometry.grid", "saltflow.geometry.series"):
            used |= {alias.name for alias in node.names}
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value).split(".")[-1] == "grid":
            used.add(node.attr)
    return used - SAME_IN_ANY_BASIN


def test_only_the_basin_knows_the_geometry():
    sample = "from saltflow.geometry.grid import Array, rows_of\nn = grid.cells_of(grid.to_corners(q))"
    assert geometry_in(sample) == {"rows_of", "cells_of"}
    paths = [path for path in (ROOT / "workflow").rglob("*.py") if not re.search(KNOW_THE_GRID, path.as_posix())]
    assert len(paths) > 100
    assert {path.name: names for path in paths if (names := geometry_in(path.read_text()))} == {}


def test_pins_are_plain():
    lines = [line for path in (ROOT / "envs").glob("*.txt") for line in path.read_text().splitlines()]
    assert lines
    assert [line for line in lines if not re.fullmatch(r"[\w.-]+==[\w.]+", line)] == []
