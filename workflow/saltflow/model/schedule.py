"""Which fine steps are stored. Steps count from the end of spin-up."""

from dataclasses import dataclass

from saltflow.model.physics import ETT


@dataclass(frozen=True)
class Schedule:
    dt: float
    sample_steps: int
    snapshot_steps: int
    window_steps: int

    def step_at(self, time_ett: float) -> int:
        return round(time_ett * ETT / self.dt)

    def ett(self, step: int) -> float:
        return round(step * self.dt / ETT, 10)

    def samples(self, first: int, last: int) -> range:
        """The first steps of the windows that lie wholly within [first, last]."""
        return _multiples(self.sample_steps, first, last - self.window_steps)

    def snapshots(self, first: int, last: int) -> range:
        return _multiples(self.snapshot_steps, first, last)

    def frames(self, first: int, last: int) -> list[int]:
        windows = {sample + k for sample in self.samples(first, last) for k in range(self.window_steps + 1)}
        return sorted(windows.union(self.snapshots(first, last)))


def _multiples(unit: int, first: int, last: int) -> range:
    return range(-(-first // unit) * unit, last + 1, unit)
