"""Imports point one way, and heavy packages stay out of the jobs that do not need them."""

import ast
import re
import subprocess
import sys

from support.campaign import ROOT

LIBRARY = ROOT / "workflow" / "saltflow"
LAYERS = [
    "errors grid checks formula physics elliptic schedule catalogue atomic cache paths job",
    "engines solver stability fine",
    "coarse noise trajectories external",
    "calibration forecasting hindcast",
    "files merge",
    "verification",
    "figures report",
    "campaign cli __main__",
]


def imports():
    for path in LIBRARY.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path.relative_to(LIBRARY), (prefix + alias.name).split(".")) for alias in node.names)


def test_no_module_imports_from_a_later_layer():
    layer = {name: index for index, names in enumerate(LAYERS) for name in names.split()} | {"__version__": 0}
    own = [(path, parts[1]) for path, parts in imports() if parts[0] == "saltflow"]
    assert [(path, name) for path, name in own if layer[name] > layer[path.parts[0].removesuffix(".py")]] == []


def test_firedrake_mpi_and_snakemake_are_each_imported_in_one_place():
    found = {(parts[0], str(path)) for path, parts in imports() if parts[0] in ("firedrake", "mpi4py", "snakemake")}
    assert found == {("firedrake", "engines/firedrake.py"), ("mpi4py", "engines/firedrake.py"), ("snakemake", "cli.py")}


def test_a_particle_job_imports_nothing_slow():
    script = ROOT / "workflow" / "scripts" / "run_particle.py"
    done = subprocess.run(
        [sys.executable, "-X", "importtime", script, "--help"], capture_output=True, text=True, check=True
    )
    loaded = set(re.findall(r"\| +(\w+)$", done.stderr, re.MULTILINE))
    assert "netCDF4" in loaded
    assert not loaded & {"xarray", "numba", "scipy", "pydantic", "pandas"}


def test_pins_are_plain():
    lines = [line for path in (ROOT / "envs").glob("*.txt") for line in path.read_text().splitlines()]
    assert lines
    assert [line for line in lines if not re.fullmatch(r"[\w.-]+==[\w.]+", line)] == []
