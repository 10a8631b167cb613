"""The entry point: choose a command, and turn what goes wrong into one line and a status."""

import os
import sys
import warnings
from collections.abc import Sequence

from skprob._version import __version__
from skprob.cli import _backtest, _demo, _forecast
from skprob.cli._console import Parser, describe, say

_EXAMPLES = """examples:
  skprob demo
  skprob forecast history.csv weather.csv --target power --capacity 50 -o forecast.csv
  skprob backtest history.csv --target power --capacity 50 --report report.html

'skprob COMMAND --help' lists the options of a command."""


def build_parser() -> Parser:
    """The parser of the whole command line."""
    parser = Parser(
        prog="skprob", description="Probabilistic wind power forecasts.", epilog=_EXAMPLES
    )
    parser.add_argument("--version", action="version", version=f"skprob {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in (_forecast, _backtest, _demo):
        command.add_command(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line `arguments`, by default those of the process, and return its status."""
    parser = build_parser()
    options = parser.parse_args(arguments)
    if "run" not in options:
        parser.print_help()
        return 0

    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: say(f"skprob: warning: {describe(message)}")
            options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as head, has had enough. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        say("skprob: interrupted.")
        return 130
    except (ValueError, OSError, ImportError, MemoryError) as error:
        say(f"skprob: error: {describe(error)}")
        return 1
    return 0
