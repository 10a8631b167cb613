"""The groups of options that several commands share."""

from argparse import SUPPRESS, ArgumentParser
from pathlib import Path
from typing import Any

from skprob.cli import _arguments as kinds

COLUMNS: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "COLUMN"}
READING: dict[str, dict[str, Any]] = {
    "time": {
        "action": "append",
        "metavar": "COLUMN",
        "help": "the column of times; twice for a date and a time of day",
    },
    "timezone": {"metavar": "ZONE", "help": "of times that state none, such as Europe/Berlin"},
    "date_order": {"choices": ("dmy", "mdy", "ymd"), "help": "the meaning of 01/02/2024"},
    "repeated_hour": {
        "choices": ("earlier", "later", "drop"),
        "help": "for the hour when the clocks go back",
    },
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "the decimal mark, . or ,"},
    "missing": {
        "action": "append",
        "metavar": "MARK",
        "help": "a mark for missing values, such as -999; '' if such numbers are real",
    },
    "separator": {
        "type": lambda text: "\t" if text in ("tab", r"\t") else text,
        "metavar": "CHARACTER",
        "help": "between fields, such as ';' or tab",
    },
    "encoding": {"metavar": "NAME", "help": "such as cp1250"},
    "sheet": {"metavar": "NAME", "help": "of a workbook that has several"},
    "member": {"metavar": "NAME", "help": "of a zip archive that has several tables"},
}
PRICE_READING: dict[str, dict[str, Any]] = {
    "price_columns": {
        "type": kinds.condition,
        "nargs": "+",
        "action": "extend",
        "metavar": "PRICE=COLUMN",
        "help": "such as day_ahead=spot imbalance=rebap",
    },
    "price_timezone": {"metavar": "ZONE", "help": "of times that state none"},
    "price_stamp": {"choices": ("start", "end"), "help": "default: start"},
    "price_auction": {"type": kinds.positive_integer, "metavar": "N", "help": "default: 1"},
    "price_area": {"metavar": "NAME", "help": "the bidding zone, if there are several"},
}
_ALIKE = "date_order decimal missing encoding separator sheet member repeated_hour"
PRICE_READING |= {f"price_{name}": READING[name] | {"help": SUPPRESS} for name in _ALIKE.split()}


def add_target(parser: ArgumentParser, *, required: bool = True) -> None:
    """Declare what to take from a file of measurements."""
    parser.add_argument("--target", required=required, metavar="COLUMN", help="the measured power")
    add_where(parser)


def add_where(parser: ArgumentParser) -> None:
    """Declare the choice of rows."""
    parser.add_argument(
        "--where",
        type=kinds.condition,
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="use these rows only, such as site=north",
    )


def add_columns(parser: ArgumentParser) -> None:
    """Declare the choice of columns to learn from."""
    parser.add_argument("--columns", **COLUMNS, help="learn from these columns only")
    parser.add_argument("--ignore", **COLUMNS, help="do not learn from these columns")
    parser.add_argument(
        "--power-forecasts", **COLUMNS, help="these are someone else's forecast of the power"
    )


def add_ceilings(parser: ArgumentParser, *, this_run: bool = False) -> None:
    """Declare capacity and limit: for good, or in place of a model's own for `this_run`."""
    text = "An AMOUNT is a number in the target's unit, a column, or a file of times and values."
    text += "\nThe file of a capacity may hold outage (REMIT) messages."
    if this_run:
        text += "\nEach replaces the model's own for this run only."
    group = parser.add_argument_group("capacity", text)
    group.add_argument(
        "--capacity",
        type=kinds.amount_or_zero if this_run else kinds.amount,
        metavar="AMOUNT",
        help="the most power that the farm can produce",
    )
    group.add_argument(
        "--limit", type=kinds.amount_or_zero, metavar="AMOUNT", help="an export limit or set-point"
    )


def add_archive(parser: Any, text: str = "past weather runs: a file, a folder or a glob") -> None:
    """Declare the weather that belongs to a meter file."""
    parser.add_argument(
        "--weather",
        dest="archive",
        nargs="+",
        action="extend",
        metavar="RUNS",
        help=f"{text}; NAME=RUNS for each of several feeds",
    )


def add_job(parser: ArgumentParser) -> None:
    """Declare how weather runs are joined to a meter file, and which farms there are."""
    runs = parser.add_argument_group("weather runs")
    add_archive(runs)
    runs.add_argument(
        "--cutoff",
        type=kinds.cutoff,
        metavar="TIME",
        help="when forecasts are due: 09:20 on the day before, or 3h before each time; "
        "default: 12:00, or 0h if HISTORY holds the weather",
    )
    runs.add_argument(
        "--delay",
        type=kinds.delays,
        metavar="DURATION",
        help="from a run's issue to its arrival: 5h, or icon=4h,gfs=5h; default: 0h",
    )
    runs.add_argument(
        "--market-timezone",
        metavar="ZONE",
        help="of days, the cut-off and the forecast; default: the meter's",
    )
    runs.add_argument(
        "--grid-method",
        choices=("nearest", "bilinear", "mean"),
        help="how a site is read from a grid; default: nearest",
    )
    runs.add_argument(
        "--issue-time",
        metavar="WHERE",
        help="if runs do not state it: a column, a form in the files' names like %%Y%%m%%d%%H, or "
        "'first' for each file's first time",
    )
    farms = parser.add_argument_group("farms")
    add_site(farms)
    add_sites(farms)
    farms.add_argument(
        "--preset", choices=("fast", "accurate"), help="accurate takes longer; default: fast"
    )


def add_sites(parser: Any) -> None:
    """Declare the table of farms."""
    parser.add_argument(
        "--sites", type=Path, metavar="FILE", help="a table of site, latitude, longitude, capacity"
    )


def add_site(parser: Any) -> None:
    """Declare the column that makes a table a portfolio's."""
    parser.add_argument("--site", metavar="COLUMN", help="names the farm in a table of several")


def add_market(parser: ArgumentParser, *, twin: str = "") -> None:
    """Declare the meter's unit and stamp, and those of the forecasts to write or of the `twin`."""
    group = parser.add_argument_group("units and periods", "A UNIT is kW, MW, kWh or MWh.")
    for prefix, whose in {"--": "meter", f"--{twin}-": twin}.items():
        if whose:
            said = f"of the {whose}; default: what its header says"
            group.add_argument(f"{prefix}unit", type=kinds.unit, metavar="UNIT", help=said)
            group.add_argument(f"{prefix}stamp", choices=("start", "end"), help=said)
    if twin:
        group.add_argument(
            "--period", type=kinds.span, metavar="DURATION", help="to score at, such as 1h"
        )
    else:
        add_delivery(group)


def add_delivery(group: Any, *other_flags: str) -> None:
    """Declare the periods and the unit of the forecasts to write."""
    group.add_argument(
        "--period",
        type=kinds.span,
        metavar="DURATION",
        help="the market's: 15min, 30min, 1h, or 1D for whole days; default: the meter's step",
    )
    group.add_argument(
        "--market-unit",
        *other_flags,
        type=kinds.unit,
        metavar="UNIT",
        help="of the forecast and the bid, such as MWh; default: the meter's",
    )


def add_prices(parser: ArgumentParser, *, settling: bool = True, bidding: bool = True) -> Any:
    """Declare files of prices, how imbalance is settled, and how to bid. Return their group."""
    group = parser.add_argument_group("prices", "They are per MWh, and volumes in MWh a period.")
    group.add_argument(
        "--prices",
        type=Path,
        nargs="+",
        action="extend",
        metavar="FILE",
        help="day-ahead and imbalance prices, in one file or several",
    )
    for name, settings in PRICE_READING.items():
        group.add_argument(f"--{name.replace('_', '-')}", **settings)
    amount: dict[str, Any] = {"type": kinds.non_negative, "metavar": "NUMBER"}
    if settling:
        group.add_argument(
            "--settlement", choices=("single", "dual"), help="default: what the prices show"
        )
        group.add_argument(
            "--price-effect", **amount, help="the imbalance price's fall for each MWh of surplus"
        )
    if bidding:
        group.add_argument(
            "--max-deviation", **amount, help="the furthest that a bid may lie from the median"
        )
        group.add_argument("--risk-aversion", **amount, help="draws bids to the median; default: 0")
        group.add_argument(
            "--price-delay",
            type=kinds.span,
            metavar="DURATION",
            help="from a period's end until its prices are published; default: 1h",
        )
    return group


def add_until(parser: ArgumentParser) -> None:
    """Declare the end of what is learned."""
    parser.add_argument(
        "--until", type=kinds.moment, metavar="DATE", help="learn from earlier measurements only"
    )


def add_period(parser: ArgumentParser) -> None:
    """Declare the times to forecast."""
    group = parser.add_argument_group("times to forecast")
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--day", type=kinds.day, metavar="DATE", help="a date or 'tomorrow', as of its cut-off"
    )
    either.add_argument(
        "--horizon",
        type=kinds.span,
        metavar="DURATION",
        help="how far from now on; default: as far as the newest run serves",
    )
    group.add_argument("--now", type=kinds.moment, metavar="TIME", help="the present, for a replay")


def add_table(parser: Any, *, default: str) -> None:
    """Declare a file of forecasts, and what it holds."""
    parser.add_argument(
        "-o",
        "--output",
        type=kinds.table_path,
        metavar="FILE",
        help=f"a .csv, .tsv, .csv.gz, .parquet or .xlsx file; default: {default}",
    )
    parser.add_argument(
        "--levels",
        type=kinds.levels,
        nargs="+",
        default=[tuple(tenths / 10 for tenths in range(1, 10))],
        help="default: 0.1,0.2,...,0.9",
    )
    parser.add_argument(
        "--bid",
        type=kinds.costs,
        nargs="+",
        metavar="COSTS",
        help="add the best bid for the costs of shortfall and surplus: 30,10 or a file",
    )


def add_outputs(parser: ArgumentParser) -> None:
    """Declare all that is written of a forecast."""
    group = parser.add_argument_group("output")
    add_table(group, default="standard output")
    group.add_argument(
        "--details", action="store_true", help="add the lead time and wind, for 'skprob score'"
    )
    group.add_argument(
        "--scenarios",
        type=kinds.positive_integer,
        metavar="N",
        help="write N paths over farms and times",
    )
    group.add_argument(
        "--scenarios-output",
        type=kinds.output_path,
        metavar="FILE",
        help="default: forecast_scenarios.csv beside forecast.csv",
    )
    group.add_argument("--plot", type=kinds.image_path, metavar="FILE", help="draw a fan chart")
    add_strict(group)


def add_strict(parser: Any, text: str = "after a warning, fail and write nothing") -> None:
    """Declare what becomes of warnings."""
    parser.add_argument("--strict", action="store_true", help=text)
    parser.add_argument(
        "--notes", type=kinds.output_path, metavar="FILE", help="write the warnings as JSON"
    )


def add_report(parser: ArgumentParser) -> None:
    """Declare the page of scores."""
    parser.add_argument("--report", type=kinds.page_path, metavar="FILE", help="write an HTML page")


def add_workers(parser: ArgumentParser) -> None:
    """Declare where the work is done."""
    group = parser.add_argument_group("workers")
    group.add_argument(
        "--jobs", type=kinds.jobs, metavar="N", help="processes; -1 for one on each core"
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to work on")
    add_workdir(group)


def add_workdir(parser: Any) -> None:
    """Declare where a fleet's groups lie while a command runs."""
    parser.add_argument(
        "--workdir", type=Path, metavar="FOLDER", help="for a fleet's files; all workers share it"
    )


def add_reading(parser: ArgumentParser, text: str, *, twin: str, plain: bool = True) -> None:
    """Declare the options of `read_table`, and their twins for the command's other file."""
    group = parser.add_argument_group(
        "reading files", f"Needed only where a message asks for one.\n{text}"
    )
    for name, settings in READING.items():
        flag = name.replace("_", "-")
        if plain:
            group.add_argument(f"--{flag}", **settings)
        twin_option = group.add_argument(f"--{twin}-{flag}", **settings)
        if plain:
            twin_option.help = SUPPRESS
