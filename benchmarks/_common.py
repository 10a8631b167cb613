"""What the benchmarks share: the data folder, a timer, tables and checks.

Tables go to standard output, and from there into the manual. Checks go to standard error.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from _figures import Figure, Figures, save

MISSED_STATUS = 3  # Not 1, which is a crash.

# The real data has these faults. `faults.py` checks and counts them, so the others need not.
_KNOWN = "the meter is frozen|runs along a straight line|power matches best the weather"
warnings.filterwarnings("ignore", rf"(?:.*(?:{_KNOWN}).*\n?)+\Z", UserWarning)

_figures: Figures = {}


def data_folder(name: str) -> Path:
    """The folder of one real data set."""
    folder = Path(os.environ.get("SKPROB_DATA", "")) / name
    if "SKPROB_DATA" not in os.environ or not folder.is_dir():
        sys.exit(f"Set SKPROB_DATA to the folder that holds {name}/.")
    return folder


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """The function's result, and the seconds that its fastest call took."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return result, best


def show(title: str, table: pd.DataFrame, digits: int = 4) -> None:
    """Print a table as Markdown, with floats to `digits` significant digits."""

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{value:#.{digits}g}".rstrip(".")
        return str(value)

    rows = [[table.index.name or "", *table.columns], ["---"] * (table.shape[1] + 1)]
    rows += table.itertuples(name=None)
    print(f"\n**{title}**\n")
    for row in rows:
        print("| " + " | ".join(map(cell, row)) + " |", flush=True)
    print()


def check(
    name: str, value: float, relation: str, limit: Any, kind: str, *, required: bool = True
) -> None:
    """Report a figure that should be <, <=, >, >= or "between" `limit`.

    `name` finds it in the record, so it must not hold a measured value. `kind` is one of
    `_figures.KINDS`. A check that is not `required` is an ambition.
    """
    if name in _figures:
        raise ValueError(f"Two figures are called {name!r}; rename one.")
    _figures[name] = figure = Figure(float(value), relation, limit, kind, required)
    if limit is not None:
        print(f"{figure.verdict}: {name}: {figure}", file=sys.stderr, flush=True)


def target(claim: str, holds: bool, *, required: bool = True) -> None:
    """Report a check that is true or false, and has no figure."""
    check(claim, bool(holds), ">=", 1, "truth", required=required)


def watch(name: str, losses: pd.Series) -> None:
    """Report losses that have no limit, but must not rise above those recorded."""
    for label, loss in losses.dropna().items():
        check(f"{name}, {label}", loss, "<=", None, "loss")


def finish() -> None:
    """Hand the figures to `run_all.py`, and exit with `MISSED_STATUS` if a check was missed."""
    if path := os.environ.get("SKPROB_FIGURES"):
        save(Path(path), Path(sys.argv[0]).stem, _figures)
    sys.exit(MISSED_STATUS if any(f.verdict == "MISSED" for f in _figures.values()) else 0)
