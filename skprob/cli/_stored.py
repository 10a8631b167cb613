"""Files of quantiles, ours or a vendor's, as named forecasts."""

import glob
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._runtime.problems import listing, quote
from skprob.cli._arguments import number
from skprob.cli._console import Notes, count
from skprob.cli._files import column_of, is_numeric, label, read_file, select
from skprob.cli._job import Job
from skprob.cli._wind import hub_speed

_NAMED_LEVEL = re.compile(
    r"(?P<before>|.*[\W_])(?P<mark>q|p|quantile|percentile)[ _]?(?P<level>0?\.\d+|\d\d?(\.\d+)?)"
    r"(?P<after>|[ _(\[%].*)",
    re.IGNORECASE,
)
_MOST_RIVALS = 8


def list_files(paths: list[Path]) -> list[Path]:
    """The files that are named, or lie in a folder or match a pattern that is."""
    files = []
    for path in paths:
        if path.is_dir():
            found = [each for each in path.iterdir() if each.is_file() and each.name[0] not in ".~"]
        else:
            found = [] if path.exists() else [Path(each) for each in glob.glob(str(path))]
        found = [each for each in found if not re.search(r"_scenarios\.|\.(png|html)$", each.name)]
        files += sorted(found) or [path]
    return list(dict.fromkeys(files))


def read_forecasts(
    paths: list[Path],
    job: Job,
    reading: dict[str, Any],
    stated: list[tuple[str, float]] | None,
    notes: Notes,
) -> dict[str, pd.DataFrame]:
    """Each forecast's rows, with ``farm``, ``lead_hours``, ``capacity``, ``wind`` and the levels.

    Files of one layout in one folder are one forecast, unless they have the same rows.
    """
    alike: dict[tuple, dict[Path, pd.DataFrame]] = defaultdict(dict)
    labels = [job.site or "site", "site", "model", *(name for name, _ in job.where)]
    quiet = Notes(quiet=True) if len(paths) > _MOST_RIVALS else notes
    for path in paths:
        table = read_file(path, reading | {"text_columns": labels}, quiet, prefix="--forecast-")
        if (table.index.tz is None) != (job.zone is None):
            raise ValueError(
                f"Of {path} and the meter file, only one states a time zone. To settle it, pass "
                f"--{'forecast-' * bool(job.zone)}timezone ZONE."
            )
        table = select(path, table.tz_convert(job.zone) if job.zone else table, job.where, quiet)
        for name, rows in _sets(path, table, job, stated, quiet).items():
            alike[name, path.parent, tuple(rows.columns)][path] = rows
    if quiet is not notes:
        notes.add(f"Read {count(len(paths), 'file')} of forecasts.")
        notes.warnings += quiet.warnings

    forecasts = {}
    for (name, folder, _), files in alike.items():
        rows = pd.concat(files.values())
        overlap = rows.set_index(["farm", "lead_hours"], append=True).index.duplicated().mean()
        parts = {_stem(path): part for path, part in files.items()}
        if len(files) > 1 and not (overlap > 0.4 and len(files) <= _MOST_RIVALS):
            parts = {folder.name or "forecasts": rows}
        for source, part in parts.items():
            title = name if name and len(paths) == 1 else f"{source} {name}".strip()
            forecasts[f"{folder.name}/{title}" if title in forecasts else title] = part
    return forecasts


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _sets(
    path: Path, table: pd.DataFrame, job: Job, stated: list[tuple[str, float]] | None, notes: Notes
) -> dict[str, pd.DataFrame]:
    """The forecasts in one file, which columns or the column ``model`` tell apart."""
    by_name = {fold(name): column for name, column in table.items()}
    farms = by_name.get(fold(job.site), by_name.get("site"))
    lead = by_name.get("leadhours", np.nan)
    if "issuetime" in by_name and by_name["issuetime"].dtype.kind == "M":
        lead = (table.index - pd.DatetimeIndex(by_name["issuetime"])) / pd.Timedelta("1h")
    facts = pd.DataFrame(index=table.index).assign(
        farm="" if farms is None else farms.map(label).to_numpy(),
        lead_hours=np.asarray(lead, float),
        capacity=np.asarray(by_name.get("capacity", np.nan), float),
        wind=np.asarray(np.nan if (wind := hub_speed(table)) is None else wind),
    )
    found = _named_levels(path, table, job.target)
    if stated and (not found or all(fold(name) in by_name for name, _ in stated)):
        found = {"": {column_of(path, table, name, "quantiles"): level for name, level in stated}}
    if not found:
        raise ValueError(
            f"{path}: none of the columns {listing(table)} is named by a level, like 0.1 or q10. "
            "Name them, as in --quantiles LOW=0.1 MIDDLE=0.5 HIGH=0.9."
        )
    models = by_name.get("model", pd.Series("", table.index)).fillna("").to_numpy()
    sets = {}
    for name, levels in found.items():
        if text := [column for column in levels if not is_numeric(table[column])]:
            raise ValueError(f"{path}: {listing(text)} must hold numbers.")
        values = table[list(levels)].set_axis(list(levels.values()), axis=1).sort_index(axis=1)
        if not stated and _falls(values) and all(re.search(r"(?i)p ?\d", c) for c in levels):
            notes.add(f"{path}: {listing(levels)} are read as chances of exceeding the value.")
            values = values.rename(columns=lambda level: round(1 - level, 10)).sort_index(axis=1)
        if _falls(values):
            raise ValueError(
                f"{path}: the values of {listing(levels)} fall as the level rises. Give each "
                "column's chance of a lower value, as in --quantiles P90=0.1 P50=0.5 P10=0.9."
            )
        rows = pd.concat([facts, values], axis=1)
        for model in pd.unique(models):
            sets[f"{name} {model}".strip()] = rows[models == model]
    return sets


def _falls(values: pd.DataFrame) -> bool:
    first, last = values.iloc[:, 0], values.iloc[:, -1]
    return bool((first > last).sum() > (first < last).sum())


def _named_levels(path: Path, table: pd.DataFrame, target: str) -> dict[str, dict[str, float]]:
    """The level of each column, for each set that the rest of the names tells apart."""
    found: dict[str, dict[str, float]] = defaultdict(dict)
    for column in table.columns.drop(target, errors="ignore"):
        text = str(column).replace(",", ".").strip()
        name, level = "", number(text[:-1]) / 100 if text.endswith("%") else number(text)
        if match := _NAMED_LEVEL.fullmatch(text):
            name = " ".join(part.strip(" _-") for part in match.group("before", "after")).strip()
            level = float(match["level"])
            level = level if level < 1 else level / 100
        if 0 < level < 1:
            if level in found[name].values():
                raise ValueError(f"{path}: {quote(column)} repeats a level. Pass --quantiles.")
            found[name][column] = level
    return {name: levels for name, levels in found.items() if len(levels) > 1 or not name}
