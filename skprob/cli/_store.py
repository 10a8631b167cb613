"""``skprob store``: add weather files to a store. Its help must appear without loading NumPy."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from skprob._runtime.outputs import check_outputs
from skprob._runtime.problems import count
from skprob.cli import _arguments as kinds
from skprob.cli import _options as shared
from skprob.cli._console import Console

_EXAMPLES = """examples:
  skprob store runs/ -o weather/ --sites farms.csv
  skprob store runs/ -o weather/
  skprob predict farm.skprob weather/ --day tomorrow"""


def add_command(commands: Any) -> None:
    """Declare the command and its options."""
    parser = commands.add_parser(
        "store",
        help="add new weather files to a store, so that each is read once",
        usage="%(prog)s RUNS -o STORE [--sites FILE] [options]",
        description="Take the farms' points from the new and changed files of RUNS, and keep them\n"
        "as Parquet. STORE then serves wherever weather is asked for. It remembers its\n"
        "sites and options. It is safe to repeat, to interrupt, and to run beside a job.",
        epilog=_EXAMPLES,
    )
    parser.add_argument(
        "runs", nargs="+", metavar="RUNS", help="files, folders or globs; NAME=RUNS names a feed"
    )
    parser.add_argument(
        "-o", "--output", "--store", type=Path, required=True, metavar="STORE", help="a folder"
    )
    shared.add_sites(parser)
    shared.add_site(parser)
    parser.add_argument("--columns", **shared.COLUMNS, help="keep these variables only")
    parser.add_argument(
        "--grid-method",
        choices=("nearest", "bilinear", "mean"),
        help="how a site is read from a grid; default: the store's, or nearest",
    )
    parser.add_argument("--issue-time", metavar="WHERE", help="as for 'skprob fit'")
    parser.add_argument(
        "--jobs", type=kinds.jobs, metavar="N", help="processes; -1 for one on each core"
    )
    shared.add_strict(parser, "fail after a warning; after a broken file, add nothing")
    reading = parser.add_argument_group("reading tables", "Needed only where a message asks.")
    for name, settings in shared.READING.items():
        flag = name.replace("_", "-")
        reading.add_argument(f"--{flag}", f"--weather-{flag}", **settings)


def store(options: Namespace, console: Console) -> None:
    """Add the files, and print what became of them."""
    from skprob._desk.files import about, paths_in
    from skprob._desk.sites import read_places
    from skprob.cli._steps import _feeds, _reading
    from skprob.io import store_weather

    source = _feeds(options.runs)
    check_outputs([options.notes], paths_in([source, options.sites]))
    sites = read_places(options.sites, options.site) if options.sites else None
    with about(""):
        done = store_weather(
            source,
            options.output,
            sites=sites,
            broken="raise" if options.strict else "warn",
            n_jobs=options.jobs,
            verbose=sys.stderr.isatty(),
            method=options.grid_method,
            variables=options.columns or None,
            issue_time=options.issue_time,
            site=options.site,
            **_reading(options),
        )
    statuses = done["status"].value_counts(sort=False)
    outcome = ", ".join(f"{number:,} {status}" for status, number in statuses.items())
    print(f"{count(len(done), 'file')}: {outcome}. Stored {count(done['rows'].sum(), 'row')}.")
    for problem in filter(None, done["problem"]):
        console.say(f"Left out: {problem}")
    console.check(options.strict, " The files were added all the same.")
