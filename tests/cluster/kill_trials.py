"""Many kills, locally and under a private SLURM.

.venv/bin/python tests/cluster/kill_trials.py [LOCAL [SLURM [SEED]]]
"""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support.campaign import ONE_ENSEMBLE, Campaign
from support.kills import kill_trials
from support.slurm import private_slurm

local, submitted, seed = [*map(int, sys.argv[1:]), *(70, 30, 100)[len(sys.argv) - 1 :]]
with tempfile.TemporaryDirectory() as temporary:
    folder = Path(temporary)
    undisturbed = Campaign(folder / "undisturbed")
    undisturbed.run("products", overlay=ONE_ENSEMBLE)
    if local:
        print("locally:", dict(kill_trials(folder / "local", undisturbed, local, seed, "products")))
    if submitted:
        with private_slurm() as slurm:
            print("under SLURM:", dict(kill_trials(folder / "slurm", undisturbed, submitted, seed, "ensembles", slurm)))
