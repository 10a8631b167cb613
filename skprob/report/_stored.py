"""Files and frames of quantiles, ours or a vendor's, as named forecasts."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._desk.files import Source, name_of, read_source
from skprob._desk.labels import column_of, is_numeric, label, select
from skprob._desk.notes import tell, telling
from skprob._desk.settings import Settings
from skprob._desk.wind import hub_speed
from skprob._runtime.problems import TableError, count, listing, quote

_NAMED_LEVEL = re.compile(
    r"(?P<before>|.*[\W_])(?P<mark>q|p|quantile|percentile)[ _]?(?P<level>0?\.\d+|\d\d?(\.\d+)?)"
    r"(?P<after>|[ _(\[%].*)",
    re.IGNORECASE,
)
_MOST_RIVALS = 8


def read_forecasts(
    sources: list[Source], settings: Settings, reading: dict[str, Any], stated: dict[str, float]
) -> dict[str, pd.DataFrame]:
    """Each forecast's rows, with ``farm``, ``lead_hours``, ``capacity``, ``wind`` and the levels.

    Files of one layout in one folder are one forecast, unless they have the same rows.
    """
    alike: dict[tuple, list[tuple[Path, pd.DataFrame]]] = defaultdict(list)
    labels = [settings.site or "site", "site", "model", *(name for name, _ in settings.where)]
    with telling(aloud=len(sources) <= _MOST_RIVALS):
        for source in sources:
            path = Path(name_of([source], "forecast"))
            options = reading | {"text_columns": labels}
            table = read_source(source, str(path), options, twin="forecast")
            table = select(path, on_the_clock(path, table, settings), settings.where)
            for name, rows in _sets(path, table, settings, stated).items():
                alike[name, path.parent, tuple(rows.columns)].append((path, rows))
    if len(sources) > _MOST_RIVALS:
        tell(f"Read {count(len(sources), 'file')} of forecasts.")

    forecasts = {}
    for (name, folder, _), files in alike.items():
        rows = pd.concat(part for _, part in files)
        overlap = rows.set_index(["farm", "lead_hours"], append=True).index.duplicated().mean()
        parts = {_stem(path): part for path, part in files}
        if len(files) > 1 and not (overlap > 0.4 and len(parts) == len(files) <= _MOST_RIVALS):
            parts = {folder.name or "forecasts": rows}
        for source, part in parts.items():
            title = name if name and len(sources) == 1 else f"{source} {name}".strip()
            forecasts[f"{folder.name}/{title}" if title in forecasts else title] = part
    return forecasts


def on_the_clock(name: object, table: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The forecast's times in the zone of the report."""
    if (table.index.tz is None) != (settings.zone is None):
        raise TableError(
            f"Of {name} and the meter file, only one states a time zone.",
            ("forecast_" * bool(settings.zone) + "timezone", "ZONE"),
        )
    return table.tz_convert(settings.zone) if settings.zone else table


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _sets(
    path: Path, table: pd.DataFrame, settings: Settings, stated: dict[str, float]
) -> dict[str, pd.DataFrame]:
    """The forecasts in one file, which columns or the column ``model`` tell apart."""
    by_name = {fold(name): column for name, column in table.items()}
    farms = by_name.get(fold(settings.site), by_name.get("site"))
    lead = by_name.get("leadhours", np.nan)
    if "issuetime" in by_name and by_name["issuetime"].dtype.kind == "M":
        lead = (table.index - pd.DatetimeIndex(by_name["issuetime"])) / pd.Timedelta("1h")
    facts = pd.DataFrame(index=table.index).assign(
        farm="" if farms is None else farms.map(label).to_numpy(),
        lead_hours=np.asarray(lead, float),
        capacity=np.asarray(by_name.get("capacity", np.nan), float),
        wind=np.asarray(np.nan if (wind := hub_speed(table)) is None else wind),
    )
    found = _named_levels(path, table, settings.target)
    if stated and (not found or all(fold(name) in by_name for name in stated)):
        found = {
            "": {column_of(path, table, name, "quantiles"): level for name, level in stated.items()}
        }
    if not found:
        raise ValueError(
            f"{path}: none of the columns {listing(table)} is named by a level, like 0.1 or q10. "
            "Name them, as in quantiles={'LOW': 0.1, 'MIDDLE': 0.5, 'HIGH': 0.9}."
        )
    models = by_name.get("model", pd.Series("", table.index)).fillna("").to_numpy()
    sets = {}
    for name, levels in found.items():
        if text := [column for column in levels if not is_numeric(table[column])]:
            raise ValueError(f"{path}: {listing(text)} must hold numbers.")
        values = table[list(levels)].set_axis(list(levels.values()), axis=1).sort_index(axis=1)
        if not stated and _falls(values) and all(re.search(r"(?i)p ?\d", c) for c in levels):
            tell(f"{path}: {listing(levels)} are read as chances of exceeding the value.")
            values = values.rename(columns=lambda level: round(1 - level, 10)).sort_index(axis=1)
        if _falls(values):
            raise ValueError(
                f"{path}: the values of {listing(levels)} fall as the level rises. Give each "
                "column's chance of a lower value, as in quantiles={'P90': 0.1, 'P10': 0.9}."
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
        name, level = "", pd.to_numeric(text.removesuffix("%"), errors="coerce")
        level = float(level) / (100 if text.endswith("%") else 1)
        if match := _NAMED_LEVEL.fullmatch(text):
            name = " ".join(part.strip(" _-") for part in match.group("before", "after")).strip()
            level = float(match["level"])
            level = level if level < 1 else level / 100
        if 0 < level < 1:
            if level in found[name].values():
                raise ValueError(f"{path}: {quote(column)} repeats a level. Pass quantiles=.")
            found[name][column] = level
    return {name: levels for name, levels in found.items() if len(levels) > 1 or not name}
