"""``skprob backtest``: replay a history, and compare models with climatology."""

import re
import sys
from argparse import ArgumentTypeError, Namespace
from typing import Any

import pandas as pd
from pandas.tseries.frequencies import to_offset

from skprob._optional import import_extra
from skprob.cli import _arguments
from skprob.cli._console import count, say
from skprob.cli._inputs import load, period
from skprob.cli._models import BASELINE, MODELS, make_model
from skprob.cli._report import NOMINAL, format_scores, make_report
from skprob.io._write import write_atomically
from skprob.metrics import evaluate
from skprob.model_selection import RollingOrigin, cross_val_predict_dist

_DEFAULT_MODELS = ["gbt", "analogs"]
_EXAMPLES = """examples:
  skprob backtest history.csv --target power --capacity 50 --report report.html
  skprob backtest history.csv --target power --capacity 50 --model gbt,kde \\
      --start 2024-01-01 --step MS --gap 24h --ignore measured_wind"""


def add_command(commands: Any) -> None:
    """Declare the command and its options."""
    parser = commands.add_parser(
        "backtest",
        help="replay a history, and compare models with climatology",
        usage="%(prog)s HISTORY --target COLUMN [--capacity NUMBER] [options]",
        description="Refit at each of several origins, forecast up to the next, and print the\n"
        "scores. HISTORY is CSV, TSV, gzip, Parquet or xlsx, with a row for each time.",
        epilog=_EXAMPLES,
    )
    _arguments.add_history(parser)
    parser.add_argument(
        "--model",
        type=_models,
        action="extend",
        metavar="NAMES",
        help=f"any of {', '.join(MODELS)}, with commas; default: {','.join(_DEFAULT_MODELS)}",
    )
    parser.add_argument(
        "--report", type=_arguments.page_path, metavar="FILE", help="write an HTML page"
    )
    replay = parser.add_argument_group("origins", "A duration is like 36h, 7D or MS (a month).")
    replay.add_argument(
        "--start", type=_date, metavar="DATE", help="the first origin; default: the middle row"
    )
    for flag, text in {
        "--step": "between origins; default: four origins",
        "--window": "of training; default: all earlier rows",
        "--gap": "between training and origin; default: none",
    }.items():
        replay.add_argument(
            flag, type=_gap if flag == "--gap" else _duration, metavar="DURATION", help=text
        )
    _arguments.add_reading(parser)
    parser.set_defaults(run=run)


def _models(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    if not set(names) <= set(MODELS):
        raise ArgumentTypeError(f"{text!r} is not among {', '.join(MODELS)}")
    return names


def _date(text: str) -> pd.Timestamp:
    date = pd.to_datetime(text, format="ISO8601", errors="coerce")
    if pd.isna(date):
        raise ArgumentTypeError(f"{text!r} is not a date such as 2024-01-31")
    return date


def _gap(text: str) -> str | None:
    return None if re.fullmatch("0+(min|h|d)?", text.lower()) else _duration(text)


def _duration(text: str) -> str:
    # Which letter case pandas takes depends on its version, and its weeks end on Sundays.
    if short := re.fullmatch(r"(\d+) ?([hdw])", text.lower()):
        number, unit = int(short[1]), short[2]
        text = {"h": f"{number}h", "d": f"{number}D", "w": f"{7 * number}D"}[unit]
    try:
        # To pandas a bare number is nanoseconds, and 'ms' is not a month.
        if pd.Timestamp(0) + to_offset(text) >= pd.Timestamp(60, unit="s"):
            return text
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a duration such as 36h, 7D or MS")


def run(options: Namespace) -> None:
    """Read, replay, print the scores and write the report."""
    _arguments.check_outputs([options.report], [options.history])
    if options.report:
        import_extra("matplotlib", "plot")
    X, y, _, notes = load(options)
    say("A column that was measured, not forecast, flatters the scores: name it in --ignore.")
    cv = RollingOrigin(
        start=options.start, step=options.step, window=options.window, gap=options.gap
    )
    origins = count(cv.get_n_splits(X), "origin")

    forecasts = {}
    for name in dict.fromkeys([*(options.model or _DEFAULT_MODELS), BASELINE]):
        say(f"Replaying {name} from {origins} ...")
        model = make_model(name, options.capacity)
        forecasts[name] = cross_val_predict_dist(model, X, y, cv=cv, verbose=sys.stderr.isatty())
    observed = y[forecasts[BASELINE].index]
    scores = evaluate(observed, forecasts, reference=BASELINE, nominal=NOMINAL).sort_values("crps")

    summary = f"{count(len(observed), 'row')} from {origins}, {period(observed.index)}"
    if options.report:  # first, since a closed pipe ends the command
        ranked = {name: forecasts[name] for name in scores.index}
        # The page may be passed on, so it does not tell where the file is kept.
        title = options.history.name
        notes = [note.replace(str(options.history), title, 1) for note in notes]
        page = make_report(title, summary, observed, ranked, scores, notes)
        write_atomically(page.encode(errors="replace"), options.report)
        say(f"Wrote {options.report}.")
    print(f"Scores of {summary}\n")
    print(format_scores(scores).to_string())
