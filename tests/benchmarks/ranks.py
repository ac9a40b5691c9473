"""What a fine job and one of its solves cost the busiest Firedrake rank, counted on more ranks than there are cores."""

import argparse
import sys
import tempfile
from pathlib import Path

from side_by_side import row

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from saltflow.campaign.stages.sizes import solve_traffic
from support.ranks import ISLAND, job_memory, poisson_counts

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("ranks", type=int, nargs="*", default=[4, 16, 32])
parser.add_argument("--cells", type=int, default=1024)
parser.add_argument("--only", choices=["solves", "memory"])
asked = parser.parse_args()
if asked.only != "memory":
    row("basin", "ranks", "million operations", "kB held", "kB sent (model)", "messages (model)", "error", heading=True)
    by_ranks = {ranks: poisson_counts(ranks, asked.cells) for ranks in asked.ranks}
    for kind, solves in (("box", 1), ("channel", 1), ("coast", 2)):
        for ranks, by_kind in by_ranks.items():
            counts, (messages, sent) = by_kind[kind], solve_traffic(asked.cells, asked.cells, ranks)
            row(
                kind,
                ranks,
                f"{counts['operations'] / 1e6:.3g}",
                f"{counts['bytes_held'] / 1e3:.0f}",
                f"{counts['bytes_sent'] / 1e3:.0f} ({solves * sent / 1e3:.0f})",
                f"{counts['messages']:.0f} ({solves * messages:.0f})",
                f"{counts['error']:.0e}",
            )
if asked.only != "solves":
    row("ranks", "MB before the job", "MB more in the channel", "MB more with an island", heading=True)
    with tempfile.TemporaryDirectory() as folder:
        for ranks in asked.ranks:
            jobs = job_memory(ranks, Path(folder), asked.cells, [None, ISLAND])
            most = [
                max(rank[name] for rank in job)
                for job, name in ((jobs[0], "before"), *((job, "growth") for job in jobs))
            ]
            row(ranks, *(f"{each / 1e6:.0f}" for each in most))
