"""How the package tells its user something."""

from collections.abc import Callable

Notify = Callable[[str], None]
"""Receives a sentence about a guess that was made or a fault that was survived."""


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


def ignore(notice: str) -> None:
    """The `Notify` of a caller who does not listen."""
