"""Files and frames of quantiles, ours or a vendor's, as named forecasts."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._data.units import stamp_in, unit_in
from skprob._desk.files import Source, name_of, read_source
from skprob._desk.labels import column_of, is_numeric, label, select
from skprob._desk.metering import header_stamp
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
POINT = "point"
_NO_POWER = ("leadhours", "capacity", "limit")


def read_forecasts(
    sources: list[Source],
    settings: Settings,
    reading: dict[str, Any],
    stated: dict[str, float],
    is_meter: bool,
) -> dict[str, pd.DataFrame]:
    """Each forecast's rows, with the columns of a `Stated`.

    Files of one layout in one folder are one forecast, unless they have the same rows. A table
    of one column has a `POINT` in place of levels, unless it `is_meter` too.
    """
    alike: dict[tuple, list[tuple[Path, pd.DataFrame]]] = defaultdict(list)
    labels = [settings.site or "site", "site", "model", "unit", *dict(settings.where)]
    with telling(aloud=len(sources) <= _MOST_RIVALS):
        for source in sources:
            path = Path(name_of([source], "forecast"))
            options = reading | {"text_columns": labels}
            table = read_source(source, str(path), options, twin="forecast")
            table = select(path, on_the_clock(path, table, settings), settings.where)
            terms = partial(terms_of, path, source, table, options)
            for name, rows in _sets(path, table, terms, settings, stated, is_meter).items():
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


def bid_column(table: pd.DataFrame) -> Any:
    """The column of numbers that is named like ``bid`` or ``Bid (MWh)``, if there is one."""
    names = [name for name in table if re.fullmatch("bids?([km]wh?)?", fold(name))]
    return names[0] if len(names) == 1 and is_numeric(table[names[0]]) else None


def terms_of(
    name: object, source: Source, table: pd.DataFrame, reading: dict[str, Any], amounts: list[str]
) -> pd.DataFrame:
    """What a table says of the unit of its `amounts`, and of each row's stamp and length."""
    by_name = {fold(key): column for key, column in table.items()}
    units = set(map(unit_in, amounts))
    unit: Any = units.pop() if len(units) == 1 else None
    if "unit" in by_name and not is_numeric(by_name["unit"]):
        # A "unit" may also be a generating one.
        said = {text: unit_in(text) for text in by_name["unit"].dropna().unique()}
        unit = by_name["unit"].astype(object).map(said).to_numpy() if any(said.values()) else unit
    ends = [
        column
        for key, column in table.items()
        if stamp_in(key) == "end" and column.dtype.kind == "M"
    ]
    stamp = None
    hours: Any = np.nan
    if len(ends) == 1 and (ends[0].dt.tz is None) == (table.index.tz is None):
        lengths = np.asarray((pd.DatetimeIndex(ends[0]) - table.index) / pd.Timedelta("1h"))
        if ((lengths > 0) & (lengths <= 25)).all():
            stamp, hours = "start", lengths
    terms = {"bid": np.nan, "unit": unit, "stamp": stamp or header_stamp(source, table, reading)}
    rows = pd.DataFrame(terms | {"hours": hours}, table.index)
    return rows.astype({"unit": object, "stamp": object})


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _sets(
    path: Path,
    table: pd.DataFrame,
    terms: Callable[[list[str]], pd.DataFrame],
    settings: Settings,
    stated: dict[str, float],
    is_meter: bool,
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
    numbers = [name for name in table if is_numeric(table[name]) and fold(name) not in _NO_POWER]
    if not found and not is_meter and wind is None and len(numbers) == 1:
        tell(f"{path}: {quote(numbers[0])} is read as a point forecast.")
        return {"": pd.concat([facts, terms(numbers), table[numbers[0]].rename(POINT)], axis=1)}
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
        rows = pd.concat([facts, terms(list(levels)), values], axis=1)
        if len(found) == 1 and (bid := bid_column(table)):
            rows["bid"] = table[bid].to_numpy(float, na_value=np.nan)
            # Such as bid_mwh beside quantiles in MW, which only bids= can convert.
            if unit_in(bid) and unit_in(bid) != (rows["unit"].iloc[0] or unit_in(settings.target)):
                tell(f"{path}: {quote(bid)} may have a unit of its own. To settle it, pass bids=.")
                rows["bid"] = np.nan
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
