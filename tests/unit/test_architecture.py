"""Heavy packages stay out of the jobs that do not need them. import-linter holds the layers."""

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


def test_pins_are_plain():
    lines = [line for path in (ROOT / "envs").glob("*.txt") for line in path.read_text().splitlines()]
    assert lines
    assert [line for line in lines if not re.fullmatch(r"[\w.-]+==[\w.]+", line)] == []
