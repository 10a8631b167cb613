"""Run every benchmark, or those named. Each runs alone, so that its times mean something."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _common import MISSED_STATUS

FOLDER = Path(__file__).resolve().parent
PAGES = FOLDER.parent / "doc" / "benchmarks"
# It fits the LightGBM peer, whose forecasts later scripts reuse.
FIRST = "gbt_speed"


def all_names() -> list[str]:
    names = {path.stem for path in FOLDER.glob("[!_]*.py")} - {Path(__file__).stem}
    return sorted(names, key=lambda name: (name != FIRST, name))


def run(name: str, cache: str) -> tuple[str, int]:
    """What a script printed, and its exit status."""
    command = [sys.executable, FOLDER / f"{name}.py"]
    environment = {"SKPROB_CACHE": cache, **os.environ}
    lines = []
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as script:
        for line in script.stdout:
            print(line, end="", flush=True)
            lines.append(line)
    return "".join(lines), script.returncode


def write_into_manual(name: str, output: str) -> None:
    """Put a script's output between its two marks in the manual."""
    marks = re.compile(rf"(<!-- output: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    body = re.sub(r"\n{3,}", "\n\n", f"\n{output.strip()}\n\n")
    pages = [page for page in PAGES.glob("*.md") if marks.search(page.read_text("utf-8"))]
    if len(pages) != 1:
        sys.exit(f"Exactly one page in {PAGES} must have the mark <!-- output: {name} -->.")
    text = marks.sub(lambda found: found[1] + body + found[2], pages[0].read_text("utf-8"))
    pages[0].write_text(text, "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(all_names()))
    parser.add_argument("--write", action="store_true", help="put the results into the manual")
    options = parser.parse_args()
    if unknown := set(options.names) - set(all_names()):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")

    verdicts = {}
    with tempfile.TemporaryDirectory() as cache:
        for name in options.names or all_names():
            print(f"\n== {name}", flush=True)
            start = time.perf_counter()
            output, status = run(name, cache)
            verdict = {0: "ok", MISSED_STATUS: "MISSED A TARGET"}.get(status, "FAILED")
            verdicts[name] = verdict, time.perf_counter() - start
            if options.write and verdict != "FAILED":
                write_into_manual(name, output)
    print()
    for name, (verdict, seconds) in verdicts.items():
        print(f"{name:<22}{seconds:6.0f} s  {verdict}")
    sys.exit(any(verdict != "ok" for verdict, _ in verdicts.values()))


if __name__ == "__main__":
    main()
