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

OVERLAY = {
    "assimilations": [{"name": "f", "cells": 8, "members": 6, "free_members": 2, "block_ett": 0.8}],
    "ensembles": [*ONE_ENSEMBLE["ensembles"], {"name": "ahead", "cells": 8, "members": 2, "start": "analysis"}],
}

local, submitted, seed = [*map(int, sys.argv[1:]), *(70, 30, 100)[len(sys.argv) - 1 :]]
with tempfile.TemporaryDirectory() as temporary:
    folder = Path(temporary)
    undisturbed = Campaign(folder / "undisturbed")
    undisturbed.run("products", overlay=OVERLAY)
    if local:
        print("locally:", dict(kill_trials(folder / "local", undisturbed, local, seed, "products", None, OVERLAY)))
    if submitted:
        with private_slurm() as slurm:
            kills = kill_trials(folder / "slurm", undisturbed, submitted, seed, "ensembles", slurm, OVERLAY)
            print("under SLURM:", dict(kills))
