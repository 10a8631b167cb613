"""Read only what is needed of each source: stores by their manifests, folders by an index."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from skprob._runtime.problems import TableError, listing
from skprob._runtime.warnings import warn
from skprob.io._store_layout import Store
from skprob.io._weather._files import read_source
from skprob.io._weather._index import Index
from skprob.io._weather._request import Reading, Request
from skprob.io._weather._stored import read_store
from skprob.io._weather._window import (
    EARLIER_RUNS,
    MARGIN_SECONDS,
    Choice,
    Span,
    Window,
    choose,
    spans_of,
)

Item = tuple[str | None, Any]
Result = Reading | TableError
# Applies a function to each of a list, as `run_tasks` does.
Runner = Callable[[Callable[[Any], Any], list[Any]], list[Any]]
_NO_DIGITS = str.maketrans("", "", "0123456789")


def read_needed(
    items: list[Item], request: Request, window: Window | None, run: Runner, lenient: bool
) -> tuple[list[Result], Request]:
    """The result of each source that is needed, and the request without what they all lack."""
    stores = [(model, source.folder) for model, source in items if isinstance(source, Store)]
    results: list[Result] = [r for item in stores if (r := read_store(item, request, window))]
    rest = [item for item in items if not isinstance(item[1], Store)]
    files: dict[str | None, list[int]] = {}
    for i, (model, source) in enumerate(rest):
        if isinstance(source, Path):
            files.setdefault(model, []).append(i)
    read = partial(read_source, request=request)
    if window is None:
        # A fit reads the whole archive, which spares the first morning from doing so again.
        archives = {model: places for model, places in files.items() if len(places) > EARLIER_RUNS}
        indexes = {m: Index([rest[i][1] for i in own], m, request) for m, own in archives.items()}
        found = run(read, rest) if rest else []
        for model, index in indexes.items():
            index.learn({i: _facts(found[archives[model][i]], request) for i in index.unknown()})
        results += found
    else:
        for model, places in files.items():
            results += _read_files(model, [rest[i][1] for i in places], request, window, run)
        if tables := [item for item in rest if not isinstance(item[1], Path)]:
            results += run(read, tables)
        results = _cut(results, window)
    if lenient:
        request = _without_absent(results, request, window)
    return results, request


def _read_files(
    model: str | None, paths: list[Path], request: Request, window: Window, run: Runner
) -> list[Result]:
    def apply(function: Callable[[Item], Any], places: list[int]) -> dict[int, Any]:
        found = run(function, [(model, paths[i]) for i in places]) if places else []
        return dict(zip(places, found, strict=True))

    index = Index(paths, model, request)
    looks = apply(partial(_look_into, request=request, window=window), index.unknown())
    index.learn({i: facts for i, (facts, _) in looks.items()})
    results = {i: result for i, (_, result) in looks.items() if result is not None}
    needed = _needed_files(index.names, index.entries, window)
    results |= apply(partial(read_source, request=request), [i for i in needed if i not in results])
    # What could not be read may have failed for a passing cause, such as a lost drive.
    again = {i: _facts(results[i], request) for i in needed if index.entries[i][2] is None}
    index.learn({i: facts for i, facts in again.items() if facts[1]})
    return [results[i] for i in needed]


def _facts(result: Result, request: Request) -> tuple[bool, list[Span] | None]:
    """Whether a file's times have a zone, and its spans. Those of a faulty file are unknown."""
    if isinstance(result, TableError):
        return False, None
    if result.table.empty:
        return False, None if request.variables is None else []
    return result.table["time"].dt.tz is not None, spans_of(result.table)


def _look_into(item: Item, request: Request, window: Window) -> tuple[Any, Result | None]:
    """The facts of a file. Its rows are kept only if they are likely to be needed."""
    result = read_source(item, request)
    zoned, spans = facts = _facts(result, request)
    start, end = window.seconds(zoned)
    is_kept = spans is None or any(last >= start and first <= end for *_, first, last in spans)
    return facts, result if is_kept else None


def _needed_files(names: list[str], entries: list[Any], window: Window) -> list[int]:
    sound = [i for i, entry in enumerate(entries) if entry[2]]
    if not sound:
        return list(range(len(names)))
    choice = choose(
        (span for i in sound for span in entries[i][2]), *window.seconds(entries[sound[0]][1])
    )
    needed = [i for i in sound if choice.takes(entries[i][2])]
    if faulty := [i for i, entry in enumerate(entries) if entry[2] is None]:
        needed += _perhaps_needed(faulty, sound, names, entries, choice)
    return sorted(needed)


def _perhaps_needed(
    faulty: list[int], sound: list[int], names: list[str], entries: list[Any], choice: Choice
) -> list[int]:
    """A faulty file is passed over only if its age or its name shows that it is not needed."""
    moments = [issued for _, issued in choice.runs]
    earliest = min(moments + [choice.first] * bool(choice.without_runs), default=choice.first)
    latest = choice.last - (0 if choice.without_runs else MARGIN_SECONDS)
    series: dict[str, list[tuple[int, str, int]]] = {}
    for i in sound:
        series.setdefault(names[i].translate(_NO_DIGITS), []).append((len(names[i]), names[i], i))
    ordered = {}
    for shape in {names[i].translate(_NO_DIGITS) for i in faulty} & set(series):
        files = sorted(series[shape])
        times = [max(span[1] or span[3] for span in entries[i][2]) for *_, i in files]
        if times[0] < times[-1] and all(a <= b for a, b in pairwise(times)):
            ordered[shape] = files, times

    def is_passed_over(i: int) -> bool:
        status = entries[i][0].split()
        # No file holds a run that was issued a day after it last changed.
        if len(status) == 3 and max(map(int, status[1:])) / 1e9 + 86400 < earliest:
            return True
        files, times = ordered.get(names[i].translate(_NO_DIGITS), ([], []))
        place = bisect(files, (len(names[i]), names[i], i))
        is_older = place < len(files) and times[place] <= earliest
        return is_older or (place > 0 and times[place - 1] > latest)

    return [i for i in faulty if not is_passed_over(i)]


def _cut(results: list[Result], window: Window) -> list[Result]:
    filled = [result for result in results if isinstance(result, Reading) and len(result.table)]
    if filled:
        spans = (span for reading in filled for span in spans_of(reading.table))
        choice = choose(spans, *window.seconds(filled[0].table["time"].dt.tz is not None))
        for reading in filled:
            reading.table = choice.cut(reading.table)
    spare = {id(reading) for reading in filled if reading.table.empty}
    results = [result for result in results if id(result) not in spare]
    if not results:
        raise TableError(f"There is no weather {window}. Add the runs for those times.")
    return results


def _without_absent(results: list[Result], request: Request, window: Window | None) -> Request:
    """One farm or variable that has no weather on these days must not stop the others."""
    filled = [result for result in results if isinstance(result, Reading) and len(result.table)]
    if not filled:
        return request
    where = filled[0].name if len(filled) == 1 else "The weather"
    offered = {name for reading in filled for name in reading.offered}
    if window and (lost := [name for name in request.variables or () if name not in offered]):
        warn("absent variable", f"{where} has no {listing(lost)} {window}. Check the newest files.")
        request = replace(request, variables=[v for v in request.variables or () if v in offered])
    if request.sites is not None:
        present = {site for reading in filled for site in reading.table["site"].unique()}
        is_there = request.sites.index.isin(list(present))
        if not is_there.all():
            warn(
                "absent site",
                f"{where} has no rows for {listing(request.sites.index[~is_there])}"
                f"{f' {window}' if window else ''}. Check their names and coordinates, and add "
                "new sites to a store with store_weather.",
            )
            request = replace(request, sites=request.sites[is_there])
    return request
