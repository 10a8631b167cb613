"""What the command says on standard error. Each message is one line."""

import argparse
import ast
import json
import logging
import re
import shlex
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from skprob._runtime.problems import describe, printable
from skprob._runtime.warnings import doubts, held_warnings, note_of

_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_VALUE = (
    rf"{_TEXT}|\{{(?:{_TEXT}|[^}}])*\}}|\[(?:{_TEXT}|[^\]])*\]|True|-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
)
_KEYWORD = re.compile(rf"(?<![\w'/=-])([a-z_]+)=({_VALUE}|(?!\w))")


def say(message: str) -> None:
    """Print one line."""
    print(printable(message), file=sys.stderr, flush=True)


class Console(logging.Handler):
    """Prints the job's progress and warnings, each once, with flags in place of keywords."""

    def __init__(self, keywords: Collection[str]) -> None:
        super().__init__()
        self.keywords = keywords
        self.held: dict[str, str] = {}
        self.said: set[str] = set()

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take over the log and all warnings."""
        log = logging.getLogger("skprob")
        before = log.level, log.propagate
        log.addHandler(self)
        log.setLevel(logging.INFO)
        log.propagate = False
        try:
            with warnings.catch_warnings(), held_warnings() as self.held:
                warnings.simplefilter("always", UserWarning)  # --strict must see every one
                warnings.showwarning = lambda text, *_: self.warn(f"other: {text}", str(text))
                yield
        finally:
            log.removeHandler(self)
            log.setLevel(before[0])
            log.propagate = before[1]
            self.check(strict=False)

    def emit(self, record: logging.LogRecord) -> None:
        self.say(record.getMessage())

    def say(self, text: str) -> None:
        """Print a line that was not printed yet."""
        if text not in self.said:
            self.said.add(text)
            say(self.in_flags(text))

    def warn(self, cause: str, message: str) -> None:
        """Keep a warning for `check`."""
        self.held.setdefault(cause, message)

    def check(self, strict: bool, outcome: str = " Nothing was written.") -> None:
        """Print the warnings so far and, if `strict`, fail after any."""
        warned = doubts(self.held)
        for cause, message in self.held.items():
            for line in filter(None, message.splitlines()):
                self.say("skprob: warning: " * (cause in warned) + line)
        if strict and warned:
            raise ValueError(
                f"--strict allows no warning, and this run gave {len(warned)}.{outcome}"
            )

    def write_notes(self, path: Path, error: BaseException | None) -> None:
        """The warnings, and last any error, as a JSON list."""
        from skprob._runtime.writing import write_atomically

        causes = self.held | ({"error": describe(error)} if error else {})
        notes = [note_of(cause, self.in_flags(text)) for cause, text in causes.items()]
        write_atomically(json.dumps(notes, indent=1).encode(), path)

    def in_flags(self, text: str) -> str:
        """Such as ``--where site=north`` for ``where={'site': 'north'}``."""
        return _KEYWORD.sub(self._as_flag, text)

    def _as_flag(self, match: re.Match[str]) -> str:
        if match[1] not in self.keywords:
            return match[0]
        flag = "--" + match[1].replace("_", "-")
        try:
            value = ast.literal_eval(match[2])
        except (ValueError, SyntaxError):
            return f"{flag} {match[2]}".strip()
        if isinstance(value, dict):
            value = [f"{key}={each}" for key, each in value.items()]
        texts = [
            shlex.quote(str(v)) for v in (value if isinstance(value, list) else [value]) or [""]
        ]
        spelt = (flag + ("=" if text.startswith("-") else " ") + text for text in texts)
        return flag if value is True else " ".join(spelt)


class Parser(argparse.ArgumentParser):
    """A parser whose errors are one line, and whose examples keep their layout."""

    def __init__(self, **options: Any) -> None:
        # With abbreviations, a new option could break a script that works today.
        super().__init__(
            **options, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
        )

    def error(self, message: str) -> NoReturn:
        say(f"skprob: error: {message}. See '{self.prog} --help'.")
        raise SystemExit(2)
