"""A time step of both engines, beside plain Firedrake and an earlier release."""

import json
import math
import statistics
import subprocess
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from side_by_side import ROOT, parser, ratios, row, spanned, variables

from saltflow.campaign.launch import command as environment

TOLERANCE = {"double": 1e-10, "single": 1e-4}


@dataclass(frozen=True)
class Case:
    engine: str
    ranks: int = 1
    threads: int = 1
    precision: str = "double"
    checkout: Path = ROOT

    def measure(self, cells, clock):
        """Five timings in ms, the peak MB of all ranks, and the energy."""
        engine = "stencil" if self.engine == "stencil" else "firedrake"
        command = environment.python_command(engine, self.ranks, python=str(self.checkout / ".venv/bin/python"))
        command += [Path(__file__).with_name("time_steps.py"), self.engine, cells, self.threads, self.precision, clock]
        printed = subprocess.check_output(list(map(str, command)), env=variables(self.checkout), text=True)
        by_rank = [json.loads(line) for line in printed.splitlines()]
        return by_rank[0]["ms"], sum(rank["mb"] for rank in by_rank), by_rank[0]["energy"]


CASES = {
    "plain Firedrake": Case("plain"),
    "`firedrake`, 1 rank": Case("firedrake"),
    "`firedrake`, 2 ranks": Case("firedrake", ranks=2),
    "`stencil`, double": Case("stencil"),
    "`stencil`, double, 2 threads": Case("stencil", threads=2),
    "`stencil`, single": Case("stencil", precision="single"),
}


def earlier(case, checkout):
    """What a case is compared with in an earlier release, if anything."""
    compared = checkout and case.engine != "plain" and case.ranks == case.threads == 1
    return replace(case, precision="double", checkout=checkout.resolve()) if compared else None


def time_all(cases, cells, runs, clock):
    """The times and the peak MB of each case. Firedrake is slow to start, so its times come from one process."""
    times, memory, energies = defaultdict(list), {}, []
    quick = [case for case in cases if case.engine == "stencil"]
    for case in [case for case in cases if case not in quick] + runs * quick:
        ms, memory[case], energy = case.measure(cells, clock)
        times[case] += [statistics.median(ms)] if case in quick else ms
        energies.append(energy)
        assert math.isclose(energy, energies[0], rel_tol=TOLERANCE[case.precision]), f"{case} computes something else"
    return times, memory


def main():
    asking = parser(__doc__)
    asking.add_argument("cells", type=int, nargs="*", default=[64, 128, 256, 512])
    asking.add_argument("--firedrake-cells", type=int, nargs="*", default=[64, 512], help="where Firedrake runs too")
    asked = asking.parse_args()
    environment.prepare_for_jobs()
    if asked.firedrake_cells:
        environment.ensure_firedrake()
    row("cells", "engine", "ms a step", "times plain Firedrake", "times the earlier release", "peak MB", heading=True)
    for cells in asked.cells:
        shown = {
            name: case
            for name, case in CASES.items()
            if (case.engine == "stencil" or cells in asked.firedrake_cells)
            and not (asked.cpu_time and case.ranks * case.threads > 1)
        }
        cases = dict.fromkeys(each for case in shown.values() for each in (case, earlier(case, asked.against)) if each)
        times, memory = time_all(cases, cells, asked.runs, "process_time" if asked.cpu_time else "perf_counter")
        for name, case in shown.items():
            others = Case("plain"), earlier(case, asked.against)
            speed_ups = (ratios(times[other], times[case]) if other in times else "" for other in others)
            row(cells, name, spanned(times[case]), *speed_ups, f"{memory[case]:.0f}")


if __name__ == "__main__":
    main()
