"""What a step of the job has to say: its progress in the log, and its warnings as a table."""

import logging
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import pandas as pd

from skprob._runtime.warnings import doubts, held_warnings, note_of, one_warning, warn

_log = logging.getLogger("skprob")
# The lines that have been told, and whether they go to the log.
_told: ContextVar[tuple[list[str], bool] | None] = ContextVar("told", default=None)
_ADVICE = {
    "stale run": "Fetch the newer run, or fit with the delay= that runs take to arrive.",
    "no issue time": "If these are forecasts, say when they were issued with issue_time=.",
    "missing input": "Fill the gaps in the weather.",
    "unread wind": "Rename the columns like u100 and v100, or wind_speed and wind_direction.",
}
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")
_NAMES_AN_ARGUMENT = re.compile(r"\w=|\bWindFeatures\b|Forecaster\b")


def tell(text: str) -> None:
    """Log what was done. The command prints it."""
    lines, is_loud = _told.get() or ([], True)
    if is_loud and text not in lines:
        _log.info(text)
    lines.append(text)


@contextmanager
def telling(*, aloud: bool = True) -> Iterator[list[str]]:
    """Collect the lines of `tell`, and log each one once or, unless `aloud`, not at all."""
    lines: list[str] = []
    token = _told.set((lines, aloud and (_told.get() or ([], True))[1]))
    try:
        yield lines
    finally:
        _told.reset(token)


@contextmanager
def noting(strict: bool = False) -> Iterator[dict[str, str]]:
    """One step: its warnings by cause, which are given as one or, if `strict`, are an error."""
    with one_warning() as held, telling():
        yield held
        if strict:
            refuse_warnings(held)


def refuse_warnings(held: dict[str, str]) -> None:
    """Fail if there was a warning."""
    if held := doubts(held):
        raise ValueError(
            f"strict=True allows no warning, and this run gave {len(held)}. Nothing was written."
        )


def notes_table(held: dict[str, str]) -> pd.DataFrame:
    """A row for each warning."""
    rows = [note_of(cause, message) for cause, message in held.items()]
    return pd.DataFrame(rows, columns=["code", "subject", "message"], dtype=object)


@contextmanager
def in_job_terms(unsaid: Collection[str] = (), feed: str = "") -> Iterator[None]:
    """Pass on the library's warnings without advice on arguments that a job does not have.

    Those whose cause, or its kind, is among `unsaid` are dropped. A `feed` is named in the others.
    """
    try:
        with held_warnings() as held:
            yield
    except ValueError as error:
        if "passthrough=" not in str(error):
            raise
        first = _SENTENCE_END.split(str(error))[0]
        advice = "Name such a value in weather_missing=, or the column in ignore=."
        raise ValueError(f"{first} {advice}") from error
    for cause, message in held.items():
        kind = cause.partition(":")[0]
        if kind in unsaid or cause in unsaid:
            continue
        first, *rest = _SENTENCE_END.split(message)
        kept = [sentence for sentence in rest if not _NAMES_AN_ARGUMENT.search(sentence)]
        if len(kept) < len(rest) and kind in _ADVICE:
            kept.append(_ADVICE[kind])
        if feed and not cause.endswith(f": {feed}"):
            cause = cause if kind == "broken file" else f"{kind}: {feed}"
            first = f"{feed}: {first}"
        warn(cause, " ".join([first, *kept]))
