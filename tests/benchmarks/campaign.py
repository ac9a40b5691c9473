"""The merge and the dry run at scale: .venv/bin/python tests/benchmarks/campaign.py"""

import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))


from saltflow.campaign.launch import command
from support import merging
from support.campaign import ROOT, Campaign

PAPER = ROOT / "config" / "paper.yaml"


def timed(action):
    started = time.perf_counter()
    result = action()
    return time.perf_counter() - started, result


def merge_memory(folder):
    merging.make_members(folder, 5000, 64, 21)
    for count in (500, 5000):
        print(f"merge of {count} members, 256 open files: {merging.usage(merging.merge(folder, count))}")


def dry_runs(folder):
    for starts in (1, 10):
        overlay = {"forecast": {"starts": starts}}
        seconds, jobs = timed(lambda: Campaign(folder).planned(overlay=overlay, files=[PAPER, "overlay.yaml"]))  # noqa: B023
        print(f"dry run with {jobs['particle']} particle jobs: {seconds:.1f} s")


if __name__ == "__main__":
    command.prepare_for_jobs()
    for benchmark in (merge_memory, dry_runs):
        if benchmark.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as temporary:
                benchmark(Path(temporary))
