"""`store_weather`: the stages of an addition, in order."""

import os
import secrets
import tempfile
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from skprob._data.validation import check_choice
from skprob._runtime import warnings as _warnings
from skprob._runtime.optional import import_extra
from skprob._runtime.problems import TableError, count, listing, warn
from skprob.io._store._commit import changing, commit
from skprob.io._store._intake import Intake, read_in_turn
from skprob.io._store._ledger import Ledger, Source, is_gone, read_ledger, sort_out
from skprob.io._store._parts import PartWriter
from skprob.io._store._recipe import adopt_options, adopt_sites, plain_options, request_of
from skprob.io._store._spill import Spill
from skprob.io._store_layout import Manifest, Store
from skprob.io._weather._listing import list_sources
from skprob.io._weather._read import pass_on_doubts
from skprob.io._weather._request import Reading, RequestError
from skprob.io._weather._screening import name_faults
from skprob.io._weather._stored import read_part, stored_label, to_frame


def store_weather(
    source: Any,
    store: str | os.PathLike[str],
    *,
    sites: Any = None,
    broken: Literal["raise", "warn"] = "warn",
    n_jobs: int | None = None,
    verbose: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Add the new and changed weather files to a store, so that each is read only once.

    A store is a folder of Parquet files with the weather at your sites. It is a source for
    :func:`read_weather` and the daily job, and pandas, DuckDB and Spark read it directly. A call
    adds all its files or none, and is safe to repeat. It needs the ``io`` extra. See the
    :doc:`guide </store>`.

    Parameters
    ----------
    source : path, xarray.Dataset, DataFrame, list or dict
        As for :func:`read_weather`. A changed file replaces its runs. The runs of a file that was
        deleted stay.
    store : path
        The store's folder, which is made if need be.
    sites : tuple, str, list, dict or DataFrame, optional
        As for :func:`read_weather`. The store remembers them. Sites that are new to it are added,
        and the files of `source` are read again for them.
    broken : {"warn", "raise"}, default="warn"
        With ``"warn"``, a file that cannot be read, or that contradicts an older one, is named and
        left out until it is mended. With ``"raise"``, nothing is added.
    n_jobs : int, optional
        How many files to read at once.
    verbose : bool, default=False
        Show a progress bar.
    **options
        Options of :func:`read_weather`, such as ``method``, ``variables`` and ``issue_time``. The
        store remembers them.

    Returns
    -------
    DataFrame
        A row for each file, with its name in ``file`` and its ``status``, which is ``"added"``,
        ``"changed"``, ``"unchanged"`` or ``"broken"``; the ``runs`` and ``rows`` that this call
        took from it; and the ``problem`` of a broken one.

    Raises
    ------
    TableError
        If no file of the first call can be used. After any error the store is as it was.

    See Also
    --------
    read_weather : Reads a store, or only some of its sites and days.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> from skprob.io import read_weather, store_weather
    >>> run = pd.DataFrame({"issue_time": "2024-01-01", "step": [24, 25], "u100": [7.5, 8.0]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     print(store_weather(run, folder)[["status", "runs", "rows"]])
    ...     print(read_weather(folder))
      status  runs  rows
    0  added     1     2
      issue_time  lead_hours                time  u100
    0 2024-01-01        24.0 2024-01-02 00:00:00   7.5
    1 2024-01-01        25.0 2024-01-02 01:00:00   8.0
    """
    check_choice(broken, "broken", ("raise", "warn"))
    given = plain_options(options)
    import_extra("pyarrow", "io")
    place = Store(Path(store).expanduser())
    items = [item for item in list_sources(source) if not _is_itself(item[1], place)]
    if not items:
        raise ValueError(f"The source is the store {store} itself. Name the weather files first.")
    with changing(place) as manifest, tempfile.TemporaryFile(dir=place.private) as file:
        ledger = read_ledger(place, manifest)
        is_first, columns, n_sites = not manifest.parts, manifest.columns, len(manifest.sites)
        has_new_options, new_sites = adopt_options(manifest, given), adopt_sites(manifest, sites)
        ledger.recipe += has_new_options or bool(new_sites)
        request = request_of(manifest)
        sources = sort_out(items, place, ledger, "%" in (request.issue_time or ""))
        fresh = [source for source in sources if source.status in ("added", "changed")]

        intake = Intake(manifest, request, Spill(file))
        faults = _take_in(fresh, intake, ledger, broken, n_jobs, verbose)
        if broken == "raise" and (old := [s for s in sources if s.status == "broken"]):
            raise TableError(ledger.entries[old[0].number].problem)
        unseen = [site[0] for site in manifest.sites[n_sites:] if site[0] not in intake.sites_seen]
        if is_first:
            _check_first(intake, list(faults.values()), unseen, broken)
        overruled: list[str] = []
        if fresh or has_new_options or new_sites:
            manifest.edition = secrets.token_hex(6)
            writer = _write_parts(place, ledger, intake, sources, manifest.columns != columns)
            if writer.contradicting and broken == "raise":
                raise next(iter(writer.contradicting.values()))
            faults |= writer.contradicting
            for number in *writer.overruled, *writer.contradicting:
                # Read it again when it is next given, as the other source may be gone by then.
                ledger.entries[number].digest = ledger.entries[number].stamp = ""
            for one in fresh:
                ledger.entries[one.number].problem = str(faults.get(one.number, ""))
            overruled = [writer.name_of(n) for n in writer.overruled if ledger.entries[n].path]
            commit(place, manifest, ledger)
        lacking = _runs_without(new_sites, place, manifest)
    name_faults({one.name: faults[one.number] for one in fresh if one.number in faults}, len(fresh))
    pass_on_doubts(list(intake.taken.values()))
    _tell_of_overruled(overruled)
    _tell_of_sites(unseen if is_first else new_sites, lacking, intake)
    return _outcome(sources, ledger)


def stored_sites(store: str | os.PathLike[str]) -> list[Any] | None:
    """The names of a store's sites, or None if its weather names none."""
    manifest = Store(Path(store).expanduser()).read_manifest()
    if manifest is None or not manifest.names_sites:
        return None
    return [site[0] for site in manifest.sites] or None


def _is_itself(source: Any, store: Store) -> bool:
    return isinstance(source, Store) and source.folder.resolve() == store.folder.resolve()


def _take_in(
    fresh: list[Source],
    intake: Intake,
    ledger: Ledger,
    broken: str,
    n_jobs: int | None,
    verbose: bool,
) -> dict[int, TableError]:
    """Read each source, and return what is wrong with those that are of no use."""
    faults = {}
    for one, result in read_in_turn(fresh, intake.request, n_jobs, verbose):
        entry = ledger.entries[one.number]
        if fault := intake.take(one, entry, result) if isinstance(result, Reading) else result:
            # A table in memory is no bad download, but the caller's own.
            if broken == "raise" or entry.path is None:
                raise fault
            faults[one.number] = fault
    return faults


def _check_first(intake: Intake, faults: list[TableError], unseen: list[Any], broken: str) -> None:
    """A slip in the first call would stay in the store for good."""
    if faults and not intake.taken:
        raise next((fault for fault in faults if isinstance(fault, RequestError)), faults[0])
    if len(intake.unlike) >= len(intake.taken) > 0:
        first = next(iter(intake.taken.values())).name
        raise TableError(f"{intake.unlike[0]} That takes its form from {first}. Store them apart.")
    if unknown := [name for name in intake.request.variables or () if name not in intake.offered]:
        raise TableError(
            f"There is no variable {listing(unknown)}, but {listing(intake.offered, 60)}."
        )
    if not intake.manifest.columns:
        raise TableError("All values of the variables are missing, so there is nothing to store.")
    if unseen and broken == "raise":
        raise TableError(_not_covered(unseen, intake))


def _write_parts(
    store: Store, ledger: Ledger, intake: Intake, sources: list[Source], has_new_columns: bool
) -> PartWriter:
    """Write each part that changes."""
    names = {source.number: source.name for source in sources}
    entries, manifest = ledger.entries, intake.manifest

    def name_of(number: int) -> str:
        path = entries[number].path
        return names.get(number) or (os.path.normpath(store.folder / path) if path else "a table")

    def yields(number: int) -> bool:
        return number not in names and is_gone(entries[number], store)

    changed = {number: reading.changed for number, reading in intake.taken.items()}
    writer = PartWriter(store, manifest, name_of, yields, changed)
    intake.spill.flush()
    # pandas and Spark take the columns of a folder from one of its files, so all must be alike.
    for name in sorted({*intake.spill.offsets, *(manifest.parts if has_new_columns else ())}):
        writer.rewrite(name, intake.spill.rows(name))
    return writer


def _runs_without(sites: list[Any], store: Store, manifest: Manifest) -> dict[Any, list[str]]:
    """For each of `sites` that lacks any, the stored runs that do not have it."""
    lacking: dict[Any, list[str]] = {}
    labels = {stored_label(manifest, name): name for name in sites}
    for name, part in sorted(manifest.parts.items()) if sites else ():
        keys = [key for key in manifest.columns if key in ("model", "site", "issue_time")]
        rows = to_frame([read_part(store, name, part["edition"], keys, sorted(labels))])
        held = rows.drop_duplicates()["site"].value_counts()
        for label, site in labels.items():
            if (n_lacking := len(part["spans"]) - held.get(label, 0)) > 0:
                lacking.setdefault(site, []).extend([name] * n_lacking)
    return lacking


def _outcome(sources: list[Source], ledger: Ledger) -> pd.DataFrame:
    rows = []
    for one in sources:
        problem = ledger.entries[one.number].problem
        rows.append((one.name, "broken" if problem else one.status, one.runs, one.rows, problem))
    return pd.DataFrame(rows, columns=["file", "status", "runs", "rows", "problem"])


def _tell_of_overruled(overruled: list[str]) -> None:
    if overruled:
        warn(
            f"New files have other values for the runs of {listing(sorted(overruled), 3)}, which "
            "can no longer be found. The store now holds the new values."
        )


def _tell_of_sites(sites: list[Any], lacking: dict[Any, list[Any]], intake: Intake) -> None:
    if unseen := [name for name in sites if name not in intake.sites_seen]:
        _warnings.warn("absent site", _not_covered(unseen, intake))
    if short := {name: parts for name, parts in lacking.items() if name not in unseen}:
        days = sorted(day for parts in short.values() for day in parts)
        noun = "run" if "issue_time" in intake.manifest.columns else "month"
        _warnings.warn(
            "short archive",
            f"The store has no weather at {listing(short)} for "
            f"{count(max(map(len, short.values())), noun)} from {days[0]} to {days[-1]}. It took "
            "only the earlier sites from those files. If you still have them, add them again.",
        )


def _not_covered(sites: list[Any], intake: Intake) -> str:
    held = "; and ".join(list(intake.extents)[:3])
    return (
        f"No file has weather at {listing(sites)}{f', but they hold {held}' if held else ''}. "
        "Check the names and coordinates."
    )
