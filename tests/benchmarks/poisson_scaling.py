"""The most that one Poisson solve costs any rank, counted, beside the model that --estimate uses."""

import argparse
import sys
from pathlib import Path

from side_by_side import row

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from saltflow.campaign.stages.sizes import solve_traffic
from support.ranks import poisson_counts

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("ranks", type=int, nargs="*", default=[2, 4, 16, 32])
parser.add_argument("--cells", type=int, default=512)
parser.add_argument("--mesh", action="store_true", help="on Firedrake's partition, not on blocks; far slower to start")
asked = parser.parse_args()
row("ranks", "million operations", "kB held", "kB sent (model)", "messages (model)", "error", heading=True)
for ranks in asked.ranks:
    counts = poisson_counts(ranks, asked.cells, *["mesh"] * asked.mesh)
    messages, sent = solve_traffic(asked.cells, asked.cells, ranks)
    row(
        ranks,
        f"{counts['operations'] / 1e6:.3g}",
        f"{counts['bytes_held'] / 1e3:.0f}",
        f"{counts['bytes_sent'] / 1e3:.0f} ({sent / 1e3:.0f})",
        f"{counts['messages']:.0f} ({messages:.0f})",
        f"{counts['error']:.0e}",
    )
