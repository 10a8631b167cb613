"""The entry point: choose a command, and turn what goes wrong into one line and a status."""

import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from skprob._runtime.outputs import NamedTwice
from skprob._runtime.problems import describe
from skprob.cli._commands import build_parser, keywords
from skprob.cli._console import Console, say

_INTERRUPTED = 130
# These have a module of their own, so that they load no more than they need.
_APART = ("info", "demo", "store")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line `arguments`, by default those of the process, and return its status."""
    with _exit_at_interrupt():
        parser = build_parser()
        options = parser.parse_args(arguments)
        if options.command is None:
            parser.print_help()
            return 0
        module = options.command if options.command in _APART else "steps"
        # The libraries last to the end, and searching them for garbage is a sixth of the start.
        if is_own_process := arguments is None:
            gc.disable()
        run = getattr(import_module(f"skprob.cli._{module}"), options.command)
        if is_own_process:
            gc.freeze()
            gc.enable()

    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # Windows gives a redirected stream a code page, which may lack a letter of a farm's name.
        sys.stdout.reconfigure(errors="backslashreplace")
    console = Console(keywords(parser))
    try:
        with _noted(console, getattr(options, "notes", None)), console.listening():
            run(options, console)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as head, has had enough. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        say("skprob: interrupted.")
        return _INTERRUPTED
    except (ValueError, OSError, ImportError, MemoryError) as error:
        say(f"skprob: error: {console.in_flags(describe(error))}")
        return 1
    return 0


@contextmanager
def _noted(console: Console, path: Path | None) -> Iterator[None]:
    """A scheduler gets the notes also of a run that fails."""
    try:
        yield
    except BaseException as error:
        if path and not isinstance(error, NamedTwice):
            console.write_notes(path, error)
        raise
    if path:
        console.write_notes(path, None)


@contextmanager
def _exit_at_interrupt() -> Iterator[None]:
    """Leave at once on Ctrl-C. An import may swallow the exception, or turn it into another."""

    def leave(*_: object) -> None:
        say("skprob: interrupted.")
        os._exit(_INTERRUPTED)

    is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
