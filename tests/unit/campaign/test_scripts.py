import subprocess
import sys

import pytest

from saltflow.campaign.folders import LIBRARY, SCRIPTS

ABSENT = ("pydantic", "yaml", "xarray", "snakemake", "dask", "matplotlib", "cf_units", "numba")


@pytest.mark.parametrize("script", ["run_fine", "run_particle", "fit_noise_amplitude", "run_filter", "run_outlook"])
def test_a_script_that_steps_needs_only_what_firedrakes_python_has(script):
    program = f"import sys; sys.modules.update(dict.fromkeys({ABSENT})); sys.path += sys.argv[1:]; import {script}"
    subprocess.run([sys.executable, "-c", program, SCRIPTS, LIBRARY.parent], check=True)


def test_a_run_starts_without_the_readers_of_other_programs_files():
    program = "import sys; sys.modules['xarray'] = None; import saltflow.campaign.command_line.main"
    subprocess.run([sys.executable, "-c", program], cwd=LIBRARY.parent, check=True)
