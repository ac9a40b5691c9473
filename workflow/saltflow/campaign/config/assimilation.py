"""The `assimilations` list: the keys of an entry, and their checks."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from saltflow.campaign.config.values import Cells, Name, Section

if TYPE_CHECKING:
    from saltflow.campaign.config.plan import Plan


class Assimilation(Section):
    name: Name
    cells: Cells


def problems(plan: "Plan") -> Iterator[str]:
    yield from ()
