"""Runs a peer's script in an environment of its own, which uv builds from the pins in envs/."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from side_by_side import ROOT, variables


def files_of(peer):
    """Its pins and its script."""
    return ROOT / "envs" / f"{peer}.txt", ROOT / "tests" / "benchmarks" / f"peer_{peer.replace('-', '_')}.py"


def run_peer(peer, **arrays):
    """Hands the `arrays` to its script, and returns those that it wrote."""
    pins, script = files_of(peer)
    command = [Path(sys.executable).with_name("uv"), "run", "--quiet", "--no-project", "--isolated"]
    command += ["--python", Path(sys.executable).resolve(), "--with-requirements", pins]
    command += ["python", script, "start.npz", "end.npz"]
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "start.npz"), **arrays)
        environment = variables(ROOT) | {"FLUIDSIM_PATH": folder}  # or fluidsim makes a folder in the user's home
        subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)
        with np.load(Path(folder, "end.npz")) as ends:
            return dict(ends)
