"""Which coarse grids a fine one allows."""

import math
from collections.abc import Iterator

from saltflow.campaign.planning.plan import Plan
from saltflow.errors import InputError
from saltflow.geometry.coasts import TooLargeError


def water_problems(plan: Plan, key: str, cells: int) -> Iterator[str]:
    if not (plan.config.physics.land or plan.config.source) or plan.basin.wet is None:
        return
    try:
        plan.basin.shrinking.coarser(cells)
    except TooLargeError as error:
        yield f"{key}: at {cells} cells {error}"
    except InputError:
        yield f"{key}: at {cells} cells the land leaves no open water, which takes 2 x 2 wet cells; use more cells"


def resolution_problems(plan: Plan, key: str, cells: int) -> Iterator[str]:
    """A run of our own is coarsened exactly. A source's grid is as it comes, so any coarser one will do."""
    fine = plan.config.fine

    def fits(count: int) -> bool:
        rows = count * plan.height
        nests = count % 4 == 0 and fine.cells % count == 0 and math.isclose(rows, round(rows))
        return count < fine.cells and round(rows) >= 2 and (nests or bool(plan.config.source))

    if fits(cells) and plan.ratio(cells) <= fine.window_steps:
        yield from water_problems(plan, key, cells)
        return
    counts = [count for count in range(fine.cells, 3, -1) if fits(count) and plan.ratio(count) <= fine.window_steps]
    usable = ", ".join(map(str, counts)) or "none"
    if counts and plan.config.source:
        usable = f"{counts[-1]} to {counts[0]}"
    if fits(cells):
        yield f"{key}: {cells} needs fine.window_steps of {plan.ratio(cells)}; without that, usable: {usable}"
    elif plan.config.source:
        yield f"{key}: {cells} must be below fine.cells ({fine.cells}) and give two rows or more; usable: {usable}"
    else:
        whole_rows = "" if plan.height == 1 else ", with a whole number of rows"
        yield (
            f"{key}: {cells} must be a multiple of 4 that is below fine.cells ({fine.cells}) and divides it"
            f"{whole_rows}; usable: {usable}"
        )
