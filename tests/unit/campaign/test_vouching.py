"""The code in a stamp is the code that ran."""

import json
import os
import shutil
import subprocess
import sys

import netCDF4
import pytest

from saltflow.campaign.folders import LIBRARY, SCRIPTS
from saltflow.campaign.launch.command import shell_command
from saltflow.campaign.launch.job import JobContext
from saltflow.campaign.stages.fine import FineStart
from saltflow.campaign.state import fingerprint
from saltflow.campaign.state.audit import Audit
from support.campaign import ROOT, plan_of


@pytest.mark.parametrize(
    ("line", "covered"),
    [
        ("from .eofs import calibrate", "calibration/eofs.py"),
        ("from ..ensemble import noise", "ensemble/noise.py"),
        ("import saltflow.ensemble.noise", "ensemble/__init__.py"),
        ("from saltflow import forecast", "ensemble/forecasting.py"),
        ("import saltflow; saltflow.calibrate", "calibration/eofs.py"),
        ("", "calibration/__init__.py"),
        ("", "__init__.py"),
    ],
)
def test_every_form_of_import_is_followed(tmp_path, monkeypatch, line, covered):
    monkeypatch.chdir(tmp_path)
    first = LIBRARY / "calibration" / "modes.py"
    assert covered in fingerprint.digests_of([first], lambda path: line.encode() if path == first else b"")


@pytest.fixture
def start(tmp_path, monkeypatch):
    """A copy of the code, and a function that makes the start with it and tells the code in its stamp."""
    monkeypatch.chdir(tmp_path)
    for part in (LIBRARY, SCRIPTS):
        shutil.copytree(part, tmp_path / "workflow" / part.name)
    job = FineStart(plan_of())
    command = shell_command(job, 1, sys.executable, JobContext.for_job(job, Audit().stamp_for(job), []))
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}

    def make():
        subprocess.run(
            command.replace(str(ROOT / "workflow"), str(tmp_path / "workflow")), shell=True, check=True, env=variables
        )
        with netCDF4.Dataset(job.path) as dataset:
            return json.loads(dataset.saltflow_stamp)["code"], float(dataset["forcing"][:].max())

    return tmp_path / "workflow", make


def test_an_edit_after_the_stamp_and_of_the_same_size_and_time_is_run_and_named(start):
    code, make = start
    assert make() == ("revision 1", pytest.approx(0.1))
    path = code / "saltflow/geometry/formula.py"
    before, text = path.stat(), path.read_text()
    path.write_text(text.replace("math.pi", "math.e ").replace("np.pi", "np.e "))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (path.stat().st_size, path.read_text() != text) == (before.st_size, True)
    named, top = make()
    assert "edited" in named
    assert top != pytest.approx(0.1, rel=1e-6)


@pytest.mark.parametrize("victim", ["saltflow/geometry/formula.py", "scripts/make_start.py"])
def test_an_edit_while_a_job_runs_is_not_in_its_stamp(start, victim):
    code, make = start
    script = code / "scripts/make_start.py"
    edit = f"if Path('edit').exists(): open({str(code / victim)!r}, 'a').write('LATER = 1')\n"
    script.write_text(script.read_text().replace("if __name__", edit + "if __name__"))
    before = make()[0]
    (code.parent / "edit").touch()
    during = make()[0]
    (code.parent / "edit").unlink()
    assert during == (before if victim.startswith("saltflow") else "edited as it started")
    assert make()[0] not in (before, during)
