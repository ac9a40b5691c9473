"""What the reader is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

Depth: TypeAlias = float | Sequence[float] | None
Flags: TypeAlias = str | int | Sequence[str | int] | None


@dataclass(frozen=True)
class Request:
    error_std: float | None = None
    flags: Flags = None
    calendar: str = "standard"  # of dates written as text
    # A file may give places and times in two ways, of which a campaign may be able to use only one.
    takes_degrees: bool = True
    takes_dates: bool = True
    notes: list[str] = field(default_factory=list)  # filled with what the user should know

    def note(self, origin: str, text: str) -> None:
        if (sentence := f"{origin}: {text}") not in self.notes:
            self.notes.append(sentence)
