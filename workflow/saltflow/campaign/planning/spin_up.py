"""How the spin-up is cut into jobs. Its first part may run on a coarser grid."""

from typing import NamedTuple

from saltflow.campaign.config.schema import Fine
from saltflow.model.schedule import Schedule

COARSE_SHARE = 0.8  # of the spin-up, unless the config says how long


class Leg(NamedTuple):
    first: int  # in fine steps, which are negative until the record begins
    last: int
    cells: int


class Legs:
    """They are counted without being listed, since a faulty config may ask for billions."""

    def __init__(self, fine: Fine, schedule: Schedule) -> None:
        first, steps = -schedule.step_at(fine.spin_up_ett), max(1, schedule.step_at(fine.segment_ett))
        self._parts = [(range(first, 0, steps), fine.cells)]
        if coarse := fine.coarse_spin_up:
            switch = first + schedule.step_at(coarse.length_ett or COARSE_SHARE * fine.spin_up_ett)
            longer = max(1, round(fine.cells / coarse.cells)) ** 2
            self._parts = [(range(first, switch, longer * steps), coarse.cells), (range(switch, 0, steps), fine.cells)]
        self._counts = [max(0, -((starts.start - starts.stop) // starts.step)) for starts, _ in self._parts]
        self.count = sum(self._counts)

    def __getitem__(self, index: int) -> Leg:
        is_coarse = len(self._parts) > 1 and index < self._counts[0]
        starts, cells = self._parts[0 if is_coarse else -1]
        first = starts.start + starts.step * (index if is_coarse else index - sum(self._counts[:-1]))
        return Leg(first, min(first + starts.step, starts.stop), cells)
