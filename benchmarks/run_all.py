"""Run every benchmark, or those named, and compare their figures with the recorded ones."""

import argparse
import logging
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import NamedTuple

from _common import MISSED_STATUS
from _figures import Figures, compare, load, save

FOLDER = Path(__file__).resolve().parent
RECORD = FOLDER / "recorded.json"
PAGES = FOLDER.parent / "doc" / "benchmarks"
LOG = FOLDER.parent / "build" / "benchmarks.log"
# It fits the LightGBM peer, whose forecasts later scripts reuse.
FIRST = "gbt_speed"
# These record no times, so they may run side by side. The longest come first, to end together.
UNTIMED = [
    "gefcom2014_ensemble",
    "feeds",
    "europe_wind_farms",
    "ensembles",
    "other_inputs",
    "fleet_total",
    "pooled",
    "memory",
    "upscaling",
    "postprocessing",
    "portfolio",
    "faults",
    "flags",
    "turbines",
    "trading",
    "bidding",
    "intraday",
]
ONE_CORE = dict.fromkeys(
    ["LOKY_MAX_CPU_COUNT", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"
)

log = logging.getLogger("benchmarks")


class Run(NamedTuple):
    name: str
    tables: str
    messages: str
    figures: Figures | None  # None if the script did not reach its end.
    seconds: float


def all_names() -> list[str]:
    names = {path.stem for path in FOLDER.glob("[!_]*.py")} - {Path(__file__).stem}
    timed = sorted(names - set(UNTIMED), key=lambda name: (name != FIRST, name))
    return timed + [name for name in UNTIMED if name in names]


def run(name: str, scratch: Path, limits: dict[str, str]) -> Run:
    log.info("%s: started at %s", name, time.strftime("%H:%M:%S"))
    path, start = scratch / f"{name}.json", time.perf_counter()
    environment = {"SKPROB_CACHE": str(scratch), **os.environ, **limits}
    script = subprocess.run(
        [sys.executable, FOLDER / f"{name}.py"],
        capture_output=True,
        text=True,
        env=environment | {"SKPROB_FIGURES": str(path)},
    )
    figures = load(path).get(name) if script.returncode in (0, MISSED_STATUS) else None
    return Run(name, script.stdout, script.stderr, figures, time.perf_counter() - start)


def runs(names: list[str], jobs: int, scratch: Path) -> Iterator[Run]:
    """Each run as it ends: first the scripts that run alone, then the rest, `jobs` at once."""
    together = [name for name in names if name in UNTIMED]
    if jobs == 1 or len(together) == 1:
        together = []
    yield from (run(name, scratch, {}) for name in names if name not in together)
    pool = ThreadPoolExecutor(jobs)
    try:
        for ended in as_completed([pool.submit(run, n, scratch, ONE_CORE) for n in together]):
            yield ended.result()
    finally:
        pool.shutdown(cancel_futures=True)


def write_into_manual(name: str, tables: str) -> bool:
    """Put a script's tables between its two marks, if exactly one page has them."""
    marks = re.compile(rf"(<!-- output: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    body = re.sub(r"\n{3,}", "\n\n", f"\n{tables.strip()}\n\n")
    pages = [page for page in PAGES.glob("*.md") if marks.search(page.read_text("utf-8"))]
    if len(pages) == 1:
        text = marks.sub(lambda found: found[1] + body + found[2], pages[0].read_text("utf-8"))
        pages[0].write_text(text, "utf-8")
    return len(pages) == 1


def judge(ended: Run, write: bool) -> tuple[list[str], list[str]]:
    """A run's failures, and what it has not reached. With `write`, it becomes the record."""
    if ended.figures is None:
        return ["FAILED before its end, so nothing of it is recorded"], []
    failures, unreached = compare(ended.figures, load(RECORD).get(ended.name, {}))
    if warned := re.search(r"ForecastWarning: .*", ended.messages):
        failures.append(warned[0])
    if write:
        save(RECORD, ended.name, ended.figures)
        if not write_into_manual(ended.name, ended.tables):
            failures.append(f"exactly one page must have the mark <!-- output: {ended.name} -->")
    return failures, unreached


def run_and_report(names: list[str], jobs: int, write: bool) -> bool:
    """Whether all passed."""
    summary: dict[str, list[str]] = {"Scripts": [], "Not reached yet": [], "Failures": []}
    with tempfile.TemporaryDirectory() as scratch:
        for ended in runs(names, jobs, Path(scratch)):
            failures, unreached = judge(ended, write)
            line = f"{ended.name:<22}{ended.seconds:6.0f} s  {'FAILED' if failures else 'ok'}"
            log.info("\n== %s\n%s%s%s", line, ended.tables, ended.messages, "\n".join(failures))
            summary["Scripts"].append(line)
            summary["Not reached yet"] += [f"{ended.name}: {each}" for each in unreached]
            summary["Failures"] += [f"{ended.name}: {each}" for each in failures]
    for title, lines in summary.items():
        log.info("\n== %s\n%s", title, "\n".join(lines) or "none")
    return not summary["Failures"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(all_names()))
    parser.add_argument(
        "--write", action="store_true", help=f"put the results into the manual and {RECORD.name}"
    )
    parser.add_argument(
        "--jobs", type=int, default=2, help="how many scripts that record no times run at once (2)"
    )
    parser.add_argument(
        "--skip", action="append", default=[], metavar="NAME", help="leave this script out"
    )
    parser.add_argument("--log", type=Path, default=LOG, help="the file that output is added to")
    options = parser.parse_args()
    if unknown := {*options.names, *options.skip} - set(all_names()):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")

    options.log.parent.mkdir(parents=True, exist_ok=True)
    handlers = [logging.StreamHandler(sys.stdout), logging.FileHandler(options.log, "a", "utf-8")]
    logging.basicConfig(level=logging.INFO, format="%(message)s", handlers=handlers)
    names = [name for name in options.names or all_names() if name not in options.skip]
    sys.exit(not run_and_report(names, options.jobs, options.write))


if __name__ == "__main__":
    main()
