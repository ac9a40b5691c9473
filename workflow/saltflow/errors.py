"""Errors whose message names the cause and the fix; commands show them without a traceback.

Most code knows only eddy turnover times (ett), while a user may think in dates. So a message takes each time from
`moment`, `at` or `duration`, which mark it, and whoever shows the message passes it through `told` with a clock.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Teller = Callable[[str, str], str]  # from a mark's kind and its number of ett, to the user's words
_MARK = re.compile(r"⟦(?P<kind>moment|at|duration) (?P<number>[^|]+)\|(?P<plain>[^⟧]*)⟧")


def _mark(kind: str, ett: float, digits: int, plain: str) -> str:
    number = f"{ett:.{digits}g}"
    return f"⟦{kind} {number}|{plain.format(number)}⟧"


def moment(ett: float, digits: int = 6, plain: str = "{} ett") -> str:
    """A time of the record. `plain` is how it reads without a clock."""
    return _mark("moment", ett, digits, plain)


def at(ett: float, digits: int = 6, plain: str = "at {} ett") -> str:
    """A time of the record with its preposition, which for a date may be `on`."""
    return _mark("at", ett, digits, plain)


def duration(ett: float, digits: int = 6, plain: str = "{} ett") -> str:
    """A length of time."""
    return _mark("duration", ett, digits, plain)


def told(text: str, teller: Teller | None = None) -> str:
    """The text with its marked times in the teller's words, or else in ett."""
    return _MARK.sub(lambda mark: teller(mark["kind"], mark["number"]) if teller else mark["plain"], text)


class SaltflowError(Exception):
    """Something that the user can put right."""

    @property
    def marked(self) -> str:
        """The message with its times still marked, to be told by a clock or to be part of another message."""
        return super().__str__()

    def __str__(self) -> str:
        return told(self.marked)


class InputError(SaltflowError, ValueError):
    """An argument, setting or file that cannot be used."""


class UnstableError(SaltflowError, ArithmeticError):
    """The time stepping broke its CFL limit or blew up."""


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Puts a file, a line or a key before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error.marked}") from None
