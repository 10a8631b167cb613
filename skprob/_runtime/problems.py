"""What the reader says when a file is broken or can be read in two ways."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

from skprob._runtime.warnings import users_level


class _Problem(Exception):
    """A statement about a file, and the settings of which any one would settle it."""

    def __init__(self, statement: str, *settings: tuple[str, Any]) -> None:
        super().__init__(statement, *settings)
        self.statement = statement
        self.settings = settings

    def describe(self, spell: Callable[[str, Any], str]) -> str:
        """Return the message, with each option and its value written by `spell`."""
        choices = " or ".join(spell(*setting) for setting in self.settings)
        return f"{self.statement} To settle it, pass {choices}." if choices else self.statement

    def __str__(self) -> str:
        return self.describe(lambda option, value: f"{option}={value!r}")


class TableError(_Problem, ValueError):
    """A file is broken, or can be read in more than one way.

    Attributes
    ----------
    statement : str
        What is wrong, and where.
    settings : tuple of (str, object)
        Options of :func:`read_table` with their values. Any one of them would settle it.
    """


class TableWarning(_Problem, UserWarning):
    """A file was read in its likeliest way, or some of its rows were left out.

    It has the attributes of :class:`TableError`.
    """


def warn(statement: str, *settings: tuple[str, Any]) -> None:
    """Issue a `TableWarning` that points at the first caller outside skprob."""
    warnings.warn(TableWarning(statement, *settings), stacklevel=users_level())


def quote(text: object) -> str:
    """Show a file's text on one short line, with control characters made visible."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Show the first few of `names`."""
    quoted = [quote(name) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest
