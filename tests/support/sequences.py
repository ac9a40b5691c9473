"""Random sequences of what users do to a campaign. Each finished run must equal a fresh one."""

import os
import random
import shutil
import signal
import subprocess
from collections import Counter
from contextlib import suppress

from support.campaign import ONE_ENSEMBLE, Campaign, assert_same_values, wait_for

PRODUCT = "products/ensemble_n8_v90.nc"
CONFIGS = [{}, {"seed": 2}, {"physics": {"forcing": "0.2*sin(8*pi*x)"}}, {"forecast": {"starts": 2}}]
# Edits that change the numbers of the fine run and the particles, or of the calibration alone. Size 0 is no edit.
EDITS = {
    "model/solver.py": "_below = Solver.advance_below\n"
    "Solver.advance_below = lambda self, limit, dt, *rest: _below(self, limit, (1 + {} / 1000) * dt, *rest)",
    "calibration/eofs.py": "_calibrate = calibrate\n"
    "calibrate = lambda moves, *rest, **keys: _calibrate((1 + {} / 100) * moves, *rest, **keys)",
}
DELETED = "fine fine/segments fine/start.nc truth calibration particles products .made ../../.saltflow ../../.snakemake"
DEEDS = ("config", "code", "delete", "touch", "kill", "run", "run")


def _with_edits(campaign, edits):
    for (name, addition), size in zip(EDITS.items(), edits, strict=True):
        campaign.edit_library(name, addition.format(size) if size else "")


class Sequences:
    def __init__(self, folder):
        self._folder, self._fresh = folder, {}

    def fresh(self, config, edits):
        if (config, edits) not in self._fresh:
            campaign = Campaign(self._folder / f"fresh {len(self._fresh)}" / "campaign")
            if any(edits):
                _with_edits(campaign, edits)
            campaign.run("ensembles", overlay=ONE_ENSEMBLE | CONFIGS[config])
            self._fresh[config, edits] = campaign.load(PRODUCT)
        return self._fresh[config, edits]

    def play(self, seed, length):
        """Returns how often each deed was done, and how many runs were compared."""
        chance, done = random.Random(seed), Counter()
        campaign = Campaign(self._folder / f"sequence {seed}" / "campaign")
        config, edits, ran, accepted = 0, (0, 0), set(), set()
        for deed in ["run", *(chance.choice(DEEDS) for _ in range(length)), "last"]:
            print(seed, deed, config, edits, flush=True)
            done[deed] += 1
            if deed == "config":
                config = chance.choice([each for each in range(len(CONFIGS)) if each != config])
            elif deed == "code":
                which = chance.choice(range(len(EDITS)))
                _with_edits(campaign, edits := tuple(size ^ (k == which) for k, size in enumerate(edits)))
            elif deed == "last":  # on code for which --touch has accepted nothing
                _with_edits(campaign, edits := tuple(2 if each in accepted else each[1] for each in enumerate(edits)))
            overlay = ONE_ENSEMBLE | CONFIGS[config]
            if deed == "delete":
                for name in chance.sample(DELETED.split(), 2):
                    path = campaign.results / name
                    path.unlink() if path.is_file() else shutil.rmtree(path, ignore_errors=True)
            elif deed == "touch":
                campaign.run("ensembles", "--touch", overlay=overlay)
                # Under this size of an edit, files that another size made may pass from now on.
                accepted |= {(k, size) for k, size in enumerate(edits) if any(each[k] != size for each in ran)}
            elif deed == "kill":
                ran.add(edits)
                head = campaign.start("ensembles", overlay=overlay)
                wait_for(lambda head=head: any(campaign.results.glob(".lock/job-*")) or head.poll() is not None)
                with suppress(subprocess.TimeoutExpired):
                    head.wait(chance.expovariate(2.0))
                with suppress(ProcessLookupError):
                    os.killpg(head.pid, signal.SIGKILL)
                head.wait()
            elif deed in ("run", "last"):
                ran.add(edits)
                campaign.run("ensembles", overlay=overlay)
                if accepted.isdisjoint(enumerate(edits)):
                    assert_same_values(self.fresh(config, edits), campaign.load(PRODUCT))
                    done["compared"] += 1
        return done
