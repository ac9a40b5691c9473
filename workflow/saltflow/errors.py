"""Errors whose message names the cause and the fix; commands show them without a traceback."""


class SaltflowError(Exception):
    """Something that the user can put right."""


class InputError(SaltflowError, ValueError):
    """An argument, setting or file that cannot be used."""


class UnstableError(SaltflowError, ArithmeticError):
    """The time stepping broke its CFL limit or blew up."""
