"""DAPPER's analyses. Tests call `ask_dapper`, which runs this file in DAPPER's own environment."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np


def ask_dapper(**problem):
    from saltflow.system.paths import cache_folder

    python = cache_folder() / "dapper" / "bin" / "python"
    assert python.exists(), "DAPPER is not installed; run envs/build-peer.sh dapper"
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "problem.npz", **problem)
        # It makes a data folder in the home folder when it is imported.
        variables = os.environ | {"HOME": folder, "MPLBACKEND": "agg"}
        done = subprocess.run([python, "-P", __file__], cwd=folder, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        with np.load(Path(folder) / "answer.npz") as answer:
            return dict(answer)


def answer(states, predicted, values, variances, distances, half_width, domain_of_value):
    """`distances` is `[domain, observation]`."""
    from dapper.da_methods.ensemble import EnKF_analysis, local_analyses
    from dapper.tools.localization import inds_and_coeffs
    from dapper.tools.matrices import CovMat
    from dapper.tools.randvars import GaussRV

    errors = CovMat(variances, "diag")
    batches = [np.flatnonzero(domain_of_value == domain) for domain in range(len(distances))]

    def taper(batch):
        return inds_and_coeffs(distances[domain_of_value[batch[0]]], half_width / 1.82, cutoff=1e-14, tag="GC")

    seconds = []
    for _ in range(2):  # the first also factorises the errors' covariance
        began = time.process_time()
        local, _ = local_analyses(states.copy(), predicted, errors, values, batches, taper)
        seconds.append(time.process_time() - began)
    found = {"local": local, "seconds": min(seconds)}
    if len(values) < 100:
        found["whole"] = EnKF_analysis(states.copy(), predicted, GaussRV(C=errors), values, "Sqrt")
    return found


if __name__ == "__main__":
    np.savez("answer.npz", **answer(**np.load("problem.npz")))
