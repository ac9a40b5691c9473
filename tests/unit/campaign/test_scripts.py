import subprocess
import sys

import pytest

from saltflow.campaign.folders import LIBRARY, SCRIPTS

ABSENT = ("pydantic", "yaml", "xarray", "snakemake", "dask", "matplotlib", "cf_units", "numba")


@pytest.mark.parametrize("script", ["run_fine", "run_particle", "fit_noise_amplitude", "run_filter", "run_outlook"])
def test_a_script_that_steps_needs_only_what_firedrakes_python_has(script):
    program = f"import sys; sys.modules.update(dict.fromkeys({ABSENT})); sys.path += sys.argv[1:]; import {script}"
    subprocess.run([sys.executable, "-c", program, SCRIPTS, LIBRARY.parent], check=True)
