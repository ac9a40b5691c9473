"""What a coarse grid makes of the coast, in words."""

from collections.abc import Sequence

from saltflow.files.users_units import Units
from saltflow.model.basin import Basin

CHANGES = {
    "straits_closed": ("strait", "closed"),
    "islands_vanished": ("island", "vanished"),
    "islands_formed": ("headland", "became an island"),
}
_MOST_PLACES = 12


def counted(number: int, noun: str) -> str:
    return f"{number or 'no'} {noun}{'s' * (number != 1)}"


def _listed(places: Sequence[tuple[float, float]], units: Units) -> str:
    named = "; ".join(units.place_text(*place) for place in places[:_MOST_PLACES])
    more = f"; and {len(places) - _MOST_PLACES} more" * (len(places) > _MOST_PLACES)
    return f" (at {named}{more})" if places else ""


def coast_notes(fine: Basin, cells: int, units: Units, lakes: int = 0) -> list[str]:
    """`lakes` were left out before `fine` was stored. A source's own notes count its lakes."""
    if fine.wet is None:
        return []
    lakes += fine.lakes
    coarse, changes = fine.coarser(cells), fine.coast_changes(cells)
    happened = [
        f"{counted(len(places), noun)} {verb}{_listed(places, units)}"
        for name, (noun, verb) in CHANGES.items()
        if (places := getattr(changes, name)) or name != "islands_formed"
    ]
    return [
        f"The fine basin is {fine.wet.mean():.0%} water, with {counted(fine.islands, 'island')}."
        + f" It leaves out {counted(lakes, 'lake')} (water that is cut off from the sea)." * bool(lakes),
        f"On {cells} cells, where a cell is wet if more than half of it is water, {', '.join(happened[:-1])} and "
        f"{happened[-1]}. That leaves {counted(coarse.islands, 'island')}, and cuts off "
        f"{counted(coarse.lakes, 'lake')}.",
    ]
