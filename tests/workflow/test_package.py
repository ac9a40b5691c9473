import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from support.campaign import ROOT, assert_same_values

pytestmark = pytest.mark.system


def test_the_wheel_completes_a_campaign_outside_the_checkout(tmp_path, finished):
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}

    def call(*command, folder=tmp_path):
        subprocess.run(command, cwd=folder, env=environment, check=True, timeout=1200)

    uv, saltflow, campaign = (
        Path(sys.executable).with_name("uv"),
        tmp_path / "env/bin/saltflow",
        tmp_path / "my campaign",
    )
    call(uv, "build", "--quiet", "--out-dir", tmp_path, ROOT)
    call(uv, "venv", "--quiet", "--python", sys.executable, "env")
    pins = ["--constraint", ROOT / "envs" / "campaign.txt"]
    call(uv, "pip", "install", "--quiet", "--compile-bytecode", "--python", "env", *pins, *tmp_path.glob("*.whl"))
    call(saltflow, "init", campaign)
    # What a checkout made is current for the wheel too, so only what is asked for runs.
    shutil.copytree(finished.results, campaign / "results/tiny")
    (campaign / "results/tiny/report.html").unlink()
    wanted = ["results/tiny/report.html", "results/tiny/particles/n16_fitted/start_3.2/member_0.nc"]
    call(saltflow, "run", *wanted, "--forcerun", wanted[1], "--configfile", "config/tiny.yaml", folder=campaign)
    segment = "fine/segments/0000.nc"
    assert (campaign / "results/tiny" / segment).stat().st_mtime == (finished.results / segment).stat().st_mtime
    (installed,) = tmp_path.glob("env/lib/*/site-packages")
    assert {path.name for path in installed.glob("saltflow-*/licenses/*")} == {"LICENSE", "CITATION.cff"}
    assert os.access(installed / "saltflow/_campaign/workflow/scripts/bin/srun", os.X_OK)
    assert (campaign / "results/tiny/report.html").is_file()
    product = "products/ensemble_n16_fitted.nc"
    assert_same_values(finished.load(product), xr.load_dataset(campaign / "results/tiny" / product), 1e-6)

    # Firedrake's own Python must find the installed package too.
    state, choices = "fine/spin_up/0000.nc", ["results=other", "fine.engine=firedrake"]
    call(saltflow, "run", f"other/{state}", "--configfile", "config/tiny.yaml", "--config", *choices, folder=campaign)
    assert_same_values(finished.load(state), xr.load_dataset(campaign / "other" / state), 1e-10)
