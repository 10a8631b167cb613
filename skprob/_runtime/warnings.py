"""How skprob says that a forecast may be wrong: once, and at the user's own line."""

import sys
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_LIBRARIES = ("skprob", "sklearn", "joblib", "contextlib")
# Causes that a job notes, but that are no reason to doubt a forecast.
REMARKS = ("revised values", "late rows", "padded zeros")
# A context variable, since the filters of `warnings` are shared by all threads.
_held: ContextVar[dict[str, str] | None] = ContextVar("held", default=None)


class ForecastWarning(UserWarning):
    """The input is such that the forecast may be wrong.

    The message names the cause, counts the rows and says what to do. To make it an error, call
    ``warnings.simplefilter("error", ForecastWarning)``.
    """

    __module__ = "skprob"


# By default Python shows a text once, and a service would bid on the second outage in silence.
warnings.filterwarnings("always", category=ForecastWarning, append=True)


def warn(cause: str, message: str) -> None:
    """Give a `ForecastWarning`. Of those held with the same `cause`, the first one is kept.

    The cause is a few words, perhaps with ": " and a farm, feed or file. The words are the code
    of the job's note, on which schedulers rely: never change them, and list new ones in the manual.
    """
    held = _held.get()
    if held is not None:
        held.setdefault(cause, message)
    elif doubts({cause: message}):
        warnings.warn(message, ForecastWarning, stacklevel=users_level())


def is_held() -> bool:
    """Whether warnings are being collected by cause, as they are in a job."""
    return _held.get() is not None


def doubts(held: dict[str, str]) -> dict[str, str]:
    """The warnings without the `REMARKS`."""
    return {cause: text for cause, text in held.items() if cause.partition(": ")[0] not in REMARKS}


@contextmanager
def held_warnings() -> Iterator[dict[str, str]]:
    """Collect the messages by cause and give no warning, as for the models of folds."""
    held: dict[str, str] = {}
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def one_warning() -> Iterator[dict[str, str]]:
    """Join all that the steps or members of a model have to say into one warning."""
    try:
        with held_warnings() as held:
            yield held
    except Exception as error:
        # They may explain the error. As warnings, a filter could raise them in its place.
        if _held.get() is not None:
            pass_on(held)
        for message in held.values():
            if message not in getattr(error, "__notes__", ()):
                error.add_note(message)
        raise
    pass_on(held)


def note_of(cause: str, message: str) -> dict[str, str]:
    """A warning as a scheduler gets it: "lost feed: icon" has the code ``lost_feed``."""
    kind, _, subject = cause.partition(": ")
    return {"code": kind.replace(" ", "_"), "subject": subject, "message": message}


def pass_on(held: dict[str, str]) -> None:
    """Give the messages of `held_warnings` after all, as one warning."""
    if _held.get() is not None:
        for cause, message in held.items():
            warn(cause, message)
    elif said := doubts(held):
        warn("", "\n".join(said.values()))


def pass_on_each(said: Sequence[dict[str, str]], what: str) -> None:
    """Give each cause's first message, with the number of `what` in which it came up."""
    n_times = Counter(cause for held in said for cause in held)
    with one_warning():
        for held in said:
            for cause, message in held.items():
                again = f" It came up in {n_times[cause]:,} {what}."
                warn(cause, message + again * (n_times[cause] > 1))


def of_farm(farm: str | None, held: dict[str, str]) -> dict[str, str]:
    """The warnings of one farm's model, so named that they are not taken for another's."""
    return {
        cause if ": " in cause or not farm else f"{cause}: {farm}": f"{farm}: " * bool(farm) + text
        for cause, text in held.items()
    }


def users_level() -> int:
    """The ``stacklevel`` at which the caller's warning points at the user's own line."""
    frame: FrameType | None = sys._getframe(1)
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    return level
