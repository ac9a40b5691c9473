"""Programs written against an earlier release keep working."""

import inspect
import subprocess
import sys
from functools import reduce
from importlib import import_module

import pytest

from saltflow.campaign.launch import environment
from support.campaign import ROOT

# A line for each module of 0.1.0: its path, then each name that it defined, with a function's parameters.
OFFERED = {path: names for path, *names in map(str.split, (ROOT / "tests/data/public_names.txt").open())}
NEED_FIREDRAKE = ("saltflow.engines.firedrake", "saltflow.engines.cholesky")


@pytest.mark.parametrize("path", [path for path in OFFERED if path not in NEED_FIREDRAKE])
def test_every_name_and_parameter_is_still_there(path):
    module = import_module(path)
    for entry in OFFERED[path]:
        name, _, parameters = entry.rstrip(")").partition("(")
        found = reduce(getattr, name.split("."), module)
        if parameters and ".engines.stencil." not in path:  # kernels are called only by each other
            now = [each for each in inspect.signature(found).parameters if each != "self"]
            assert [each for each in now if each in parameters.split(",")] == parameters.split(","), entry


@pytest.mark.system
def test_the_firedrake_names_are_still_there():
    names = {path: {entry.split("(")[0].split(".")[0] for entry in OFFERED[path]} for path in NEED_FIREDRAKE}
    script = "; ".join(f"from {path} import {', '.join(each)}" for path, each in names.items())
    command = ["env", f"PYTHONPATH={ROOT / 'workflow'}", *environment.python_command("firedrake"), "-c", script]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_every_module_path_of_the_later_releases_imports():
    paths = (ROOT / "tests/data/module_paths.txt").read_text().split()
    assert len(paths) > 450
    for path in paths:
        if not path.endswith(
            ("engines.firedrake", "engines.cholesky", "engines.poisson", "engines.mesh", "engines.capacitance")
        ):
            import_module(path)
    from saltflow.campaign.config.validation import plan_from
    from saltflow.files.external import axes
    from saltflow.files.external.scales import Scales

    assert (axes.find_axis.__module__, Scales.__module__) == (
        "saltflow.conventions.axes",
        "saltflow.conventions.scales",
    )
    assert plan_from([]).calibration(32).name == "n32_unresolved.nc"


def test_a_moved_module_is_one_module():
    assert import_module("saltflow.engines.stencil.layout") is import_module("saltflow.model.engines.stencil.layout")
    assert import_module("saltflow.grid").__name__ == "saltflow.geometry.grid"
    with pytest.raises(ModuleNotFoundError):
        import_module("saltflow.engines.absent")


@pytest.mark.parametrize(
    "path, name", [("calibration.coarse", "deconvolve"), ("coarse", "FILTERS"), ("noise", "rms_vorticity")]
)
def test_a_star_import_brings_retired_names(path, name):
    names = {}
    exec(f"from saltflow.{path} import *", names)
    assert names[name] is getattr(import_module("saltflow.compat.retired"), name)
    assert "Array" in names
    assert not hasattr(import_module(f"saltflow.{path}"), "read_forcing")


def test_old_spellings_in_a_new_interpreter():
    script = "from saltflow.noise import *; from saltflow.calibration import *; import saltflow.merge, saltflow; "
    script += "print(count_modes.__name__, calibrate.__name__, saltflow.merge.BATCH_MEMBERS, saltflow.grid.axis(1))"
    options = {"text": True, "cwd": ROOT / "workflow"}
    assert subprocess.check_output([sys.executable, "-c", script], **options) == "count_modes calibrate 25 [0. 1.]\n"
    assert '"Ensemble"' in subprocess.check_output([sys.executable, "-m", "saltflow.campaign.schema"], **options)
