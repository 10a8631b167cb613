"""The errors and warnings of the readers, and the wording that all messages share."""

import warnings
from collections.abc import Callable, Iterable
from math import floor, log10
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


def count(number: int, noun: str) -> str:
    """Such as '1 row' or '8,760 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def printable(text: str) -> str:
    """One line, in which no text from a file can move the cursor."""
    return "".join(c if c.isprintable() else " " for c in text).rstrip()


def describe(problem: BaseException) -> str:
    """The message of an error, without the number that the system gives it."""
    if isinstance(problem, OSError) and problem.filename:
        return f"{problem.filename}: {problem.strerror}."
    return str(problem) or type(problem).__name__


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Show the first few of `names`."""
    quoted = [quote(name) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def decimals(scale: float, digits: int) -> int:
    """How many decimals give a number the size of `scale` that many `digits`."""
    return max(digits - 1 - (floor(log10(scale)) if scale > 0 else 0), 0)
