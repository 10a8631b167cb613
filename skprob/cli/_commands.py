"""The commands and their options. ``skprob NAME`` is run by the function ``NAME``.

Nothing here may import NumPy, so that the help appears at once.
"""

from pathlib import Path
from typing import Any

from skprob._runtime.version import __version__
from skprob.cli import _arguments as kinds
from skprob.cli import _options as shared
from skprob.cli._console import Parser
from skprob.cli._store import add_command as add_store

_FIT = """skprob fit meter.csv --weather runs/ --target power --capacity 50 \\
      --cutoff 09:20 --delay 5h -o farm.skprob"""
_UPDATE = "skprob update farm.skprob new_meter.csv --weather runs/"
_PREDICT = "skprob predict farm.skprob runs/ --day 2026-01-15 -o forecast.csv"
_SCORE = "skprob score forecast.csv meter.csv --target power --report report.html"
_FORECAST = "skprob forecast history.csv weather.csv --target power --capacity 50 -o forecast.csv"
_BACKTEST = "skprob backtest history.csv --target power --capacity 50 --report report.html"
_FARMS: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "FARM"}
_OF_THE_METER = "Each is for the meter file; its twin, such as --weather-timezone, for the weather."


def build_parser() -> Parser:
    """The parser of the whole command line."""
    parser = Parser(
        prog="skprob",
        description="Probabilistic wind power forecasts.",
        epilog=_examples("skprob demo", _FIT, _UPDATE, _PREDICT, _SCORE)
        + "\n\n'skprob COMMAND --help' lists the options of a command.",
    )
    parser.add_argument("--version", action="version", version=f"skprob {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    daily = _fit, _update, _predict, _score, _info, _forecast, _backtest
    for add in (*daily, add_store, _refit, _add, _retire, _demo):
        add(commands)
    return parser


def keywords(parser: Parser) -> set[str]:
    """The flags of all commands, spelt as Python's keywords."""
    commands = next(action.choices for action in parser._actions if action.dest == "command")
    flags = (flag for each in dict(commands).values() for flag in each._option_string_actions)  # type: ignore[arg-type]
    return {flag.strip("-").replace("-", "_") for flag in flags}


def _examples(*lines: str) -> str:
    return "\n  ".join(["examples:" if len(lines) > 1 else "example:", *lines])


def _add_model(parser: Parser) -> None:
    parser.add_argument("model_file", type=Path, metavar="MODEL", help="written by 'skprob fit'")


def _add_history(parser: Parser, nargs: str | None = "+") -> None:
    parser.add_argument(
        "history",
        type=Path,
        nargs=nargs,
        metavar="HISTORY",
        help="measured power, with past weather forecasts beside it or in --weather",
    )
    shared.add_target(parser)
    shared.add_columns(parser)
    shared.add_ceilings(parser)
    shared.add_job(parser)
    shared.add_market(parser)
    shared.add_prices(parser)


def _fit(commands: Any) -> None:
    parser = commands.add_parser(
        "fit",
        help="learn from a meter file and past weather runs, and save the model",
        usage="%(prog)s HISTORY --weather RUNS --target COLUMN -o MODEL [options]",
        description="Give each measurement the weather run that had come by its cut-off, fit a\n"
        "model, and save it with these settings.",
        epilog=_examples(
            _FIT,
            "skprob fit meters.csv --weather runs/ --target power --site farm --sites farms.csv "
            "\\\n      --cutoff 11:00 --delay 5h --timezone Europe/Berlin -o portfolio.skprob",
        ),
    )
    _add_history(parser)
    parser.add_argument(
        "-o", "--output", type=kinds.output_path, required=True, metavar="MODEL", help="to write"
    )
    shared.add_until(parser)
    shared.add_strict(parser)
    shared.add_workers(parser)
    shared.add_reading(parser, _OF_THE_METER, twin="weather")


def _update(commands: Any) -> None:
    parser = commands.add_parser(
        "update",
        help="teach a saved model the latest measurements",
        usage="%(prog)s MODEL METER --weather RUNS [options]",
        description="Learn the rows of METER that MODEL has not learned yet. It is safe to\n"
        "repeat, to interrupt, and to run beside another job.",
        epilog=_examples(_UPDATE),
    )
    _add_model(parser)
    parser.add_argument(
        "history", type=Path, nargs="+", metavar="METER", help="recent measurements"
    )
    shared.add_prices(parser, settling=False, bidding=False)
    shared.add_ceilings(parser, this_run=True)
    _add_later_files(parser)


def _add_later_files(parser: Parser) -> None:
    shared.add_target(parser, required=False)
    shared.add_site(parser)
    shared.add_archive(parser, "the runs for those times: a file, a folder or a glob")
    shared.add_until(parser)
    shared.add_strict(parser)
    shared.add_workers(parser)
    shared.add_reading(parser, f"Those of fit are kept.\n{_OF_THE_METER}", twin="weather")


def _predict(commands: Any) -> None:
    parser = commands.add_parser(
        "predict",
        help="forecast a day, or from now on, with a saved model",
        usage="%(prog)s MODEL RUNS [--day DATE] [-o FILE] [options]",
        description="Write quantiles of power for every period of a day, from the runs that had\n"
        "come by its cut-off. Without --day, forecast from now on with the newest runs.",
        epilog=_examples(
            _PREDICT,
            "skprob predict portfolio.skprob runs/ --day tomorrow --bid 30,10 --scenarios 200 \\\n"
            "      --strict -o forecast.csv",
        ),
    )
    _add_model(parser)
    runs = parser.add_argument("runs", nargs="+", metavar="RUNS", help="files, folders or globs")
    runs.required = False  # With nargs="*", they could not follow an option.
    shared.add_archive(parser, "another way to give RUNS")
    shared.add_where(parser)
    shared.add_site(parser)
    shared.add_period(parser)
    shared.add_outputs(parser)
    delivery = parser.add_argument_group("units and periods", "Those of fit are kept.")
    shared.add_delivery(delivery, "--unit")
    shared.add_ceilings(parser, this_run=True)
    shared.add_workers(parser)
    shared.add_reading(parser, "The model remembers those of fit.", twin="weather", plain=False)


def _refit(commands: Any) -> None:
    parser = commands.add_parser(
        "refit",
        help="fit anew the farms of a saved model that are due",
        usage="%(prog)s MODEL HISTORY --weather RUNS [options]",
        description="Fit each farm that is due on its whole history. Where the new model is worse\n"
        "on recent days, the old one stays. If no farm is due, nothing is read.",
        epilog=_examples("skprob refit farm.skprob meter.csv --weather runs/"),
    )
    _add_model(parser)
    parser.add_argument("history", type=Path, nargs="+", metavar="HISTORY", help="all measurements")
    parser.add_argument("--farms", **_FARMS, help="these, or 'all', whether or not they are due")
    _add_later_files(parser)


def _add(commands: Any) -> None:
    parser = commands.add_parser(
        "add",
        help="take new farms into a saved portfolio",
        usage="%(prog)s MODEL [HISTORY --weather RUNS] [--sites FILE] [options]",
        description="Add the farms of --farms, or else the new ones of --sites or of HISTORY.\n"
        "A farm with little history or none borrows from the others, which stay as they are.",
        epilog=_examples("skprob add portfolio.skprob --sites farms.csv"),
    )
    _add_model(parser)
    parser.add_argument("history", type=Path, nargs="*", metavar="HISTORY", help="measurements")
    parser.add_argument("--farms", **_FARMS, help="the farms to add, or to bring back")
    shared.add_sites(parser)
    _add_later_files(parser)


def _retire(commands: Any) -> None:
    parser = commands.add_parser(
        "retire",
        help="leave farms out of a saved portfolio",
        description="Leave farms out of forecasts and the total. 'skprob add' brings them back.",
        epilog=_examples("skprob retire portfolio.skprob north"),
    )
    _add_model(parser)
    parser.add_argument("farms", **_FARMS)
    shared.add_workdir(parser)


def _score(commands: Any) -> None:
    parser = commands.add_parser(
        "score",
        help="judge stored forecasts, yours or a vendor's",
        usage="%(prog)s FORECAST [FORECAST ...] METER --target COLUMN [options]",
        description="Score files of quantiles against the measurements in the last file, and warn\n"
        "if their calibration has drifted. One file may hold both.",
        epilog=_examples(
            _SCORE,
            "skprob score vendor.xlsx meter.csv --target power --capacity 50 \\\n"
            "      --quantiles P90=0.1 P50=0.5 P10=0.9",
        ),
    )
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="the forecasts, then the meter file"
    )
    shared.add_target(parser)
    parser.add_argument("--ignore", **shared.COLUMNS, help="these columns may hold anything")
    shared.add_site(parser)
    parser.add_argument("--sites", type=Path, metavar="FILE", help="a table of site and capacity")
    parser.add_argument(
        "--capacity",
        type=kinds.amount,
        metavar="AMOUNT",
        help="a number, a column or a file, for errors as a share of it",
    )
    parser.add_argument(
        "--quantiles",
        type=kinds.column_and_level,
        nargs="+",
        action="extend",
        metavar="COLUMN=LEVEL",
        help="for columns that are not named like 0.1 or q10",
    )
    shared.add_report(parser)
    shared.add_strict(parser, "after a warning, end with status 1")
    parser.add_argument("--market-timezone", metavar="ZONE", help="of the report's days")
    shared.add_market(parser, twin="forecast")
    shared.add_prices(parser, bidding=False).add_argument(
        "--bids",
        type=Path,
        nargs="+",
        action="extend",
        metavar="FILE",
        help="what was sold; default: each forecast's column 'bid', or else its median",
    )
    shared.add_reading(
        parser,
        "Each is for the meter file; its twin, such as --forecast-timezone, for the forecasts.",
        twin="forecast",
    )


def _info(commands: Any) -> None:
    parser = commands.add_parser(
        "info",
        help="say what a saved model holds",
        description="Print a model's settings, and how far it has learned.",
        epilog=_examples("skprob info farm.skprob"),
    )
    _add_model(parser)


def _forecast(commands: Any) -> None:
    parser = commands.add_parser(
        "forecast",
        help="fit and forecast in one step, and save no model",
        usage="%(prog)s HISTORY WEATHER --target COLUMN [--capacity AMOUNT] [options]",
        description="Run fit and predict in one, and write quantiles of power for the times of\n"
        "WEATHER. If HISTORY holds no weather, WEATHER is the archive of past runs too.",
        epilog=_examples(
            _FORECAST,
            "skprob forecast scada.xlsx weather.csv --target 'Power (kW)' --capacity 12300 \\\n"
            "      --timezone Europe/Berlin --levels 0.05,0.5,0.95 --plot fan.png",
            "skprob forecast meter.csv runs/ --target power --cutoff 09:20 --day tomorrow",
        ),
    )
    _add_history(parser, nargs=None)
    parser.add_argument(
        "weather", metavar="WEATHER", help="the weather forecast for the times to come"
    )
    parser.add_argument("--model", choices=kinds.MODEL_NAMES, default="gbt", help="default: gbt")
    shared.add_until(parser)
    shared.add_period(parser)
    shared.add_outputs(parser)
    shared.add_workers(parser)
    shared.add_reading(
        parser,
        "Each is for both files if HISTORY holds weather, and otherwise for HISTORY.\n"
        "Its twin, such as --weather-timezone, is for the weather only.",
        twin="weather",
    )


def _backtest(commands: Any) -> None:
    parser = commands.add_parser(
        "backtest",
        help="replay a history, and compare models with climatology",
        usage="%(prog)s HISTORY --target COLUMN [--capacity AMOUNT] [options]",
        description="Replay fit, update and predict on past days, and print the scores.",
        epilog=_examples(
            _BACKTEST,
            "skprob backtest history.csv --target power --capacity 50 --model gbt,kde \\\n"
            "      --start 2024-01-01 --step MS --gap 24h --ignore measured_wind",
            "skprob backtest meter.csv --weather runs/ --target power --capacity 50 \\\n"
            "      --cutoff 09:20 --delay 5h --update 1D -o forecasts.csv",
        ),
    )
    _add_history(parser)
    parser.add_argument(
        "--model",
        type=kinds.models,
        action="extend",
        metavar="NAMES",
        help=f"any of {', '.join(kinds.MODEL_NAMES)}, with commas; default: gbt,analogs",
    )
    replay = parser.add_argument_group("origins", "A duration is like 36h, 7D or MS (a month).")
    replay.add_argument(
        "--start", type=kinds.moment, metavar="DATE", help="the first; default: the middle day"
    )
    for flag, text in {
        "--step": "between fits; default: four fits, or one with --update",
        "--window": "of training; default: all earlier rows",
        "--gap": "between training and origin; default: back to the cut-off, if there is one",
        "--update": "between updates of the model, as by 'skprob update'; default: none",
    }.items():
        kind = kinds.gap if flag == "--gap" else kinds.duration
        replay.add_argument(flag, type=kind, metavar="DURATION", help=text)
    shared.add_report(parser)
    shared.add_table(parser.add_argument_group("saving the forecasts"), default="none")
    shared.add_strict(parser)
    shared.add_workers(parser)
    shared.add_reading(parser, _OF_THE_METER, twin="weather")


def _demo(commands: Any) -> None:
    parser = commands.add_parser(
        "demo",
        help="forecast a simulated farm, and score the result",
        description="Forecast a simulated wind farm, print the scores and draw a fan chart.",
        epilog=_examples("skprob demo --plot week.svg"),
    )
    parser.add_argument(
        "--plot", type=kinds.image_path, default="fan.png", metavar="FILE", help="default: fan.png"
    )
