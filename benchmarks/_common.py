"""What the benchmarks share: the data folder, a timer, tables and checks of targets."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

MISSED_STATUS = 3  # Not 1, which is a crash.

_missed: list[str] = []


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


def target(claim: str, holds: bool, *, required: bool = True) -> None:
    """Report a target; `finish` fails the run if a required one was missed."""
    verdict = "met" if holds else "MISSED" if required else "not reached"
    print(f"- **{verdict}**: {claim}", flush=True)
    if required and not holds:
        _missed.append(claim)


def finish() -> None:
    """Exit, with `MISSED_STATUS` if a required target was missed."""
    sys.exit(MISSED_STATUS if _missed else 0)
