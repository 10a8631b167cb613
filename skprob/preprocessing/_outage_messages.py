"""From outage messages, with their revisions and profiles, to spans of lost capacity."""

import ast
import json
import re
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._data.outage_columns import outage_columns
from skprob._data.time import as_times, check_same_clock, to_seconds
from skprob._data.validation import FloatArray, as_floats
from skprob._runtime.warnings import warn

SPAN = ["published", "start", "end", "lost", "replaced"]
# A05, A09 and A13 are ENTSO-E's codes.
_WITHDRAWN = ("dismissed", "cancelled", "canceled", "withdrawn", "a09", "a13")
# An event that is over is called inactive, but it did take place.
_STANDING = ("active", "inactive", "a05", "")
_NEVER = re.compile(r"(2[3-9]|[3-9]\d)\d\d-")


def read_spans(messages: pd.DataFrame, times: pd.DatetimeIndex) -> pd.DataFrame:
    """Each span of lost capacity, with when it was published and replaced, all in seconds."""
    if not len(messages):
        return pd.DataFrame(columns=[*SPAN, "unit"], dtype=float)
    levels = [name for name in messages.index.names if name is not None and name not in messages]
    messages = messages.reset_index(levels or None, drop=not levels).reset_index(drop=True)
    columns = outage_columns(list(messages))
    table = pd.DataFrame({part: messages[name] for part, name in columns.items()})
    is_own_unit = fold(columns.get("lost")).startswith("lost")
    if {"rated", "available"} <= set(table) and not is_own_unit:
        # Some messages count the loss from the level before the event, or leave it at 0.
        left = pd.to_numeric(table["rated"]) - pd.to_numeric(table["available"])
        table["lost"] = np.fmax(left.clip(lower=0), pd.to_numeric(table.get("lost", np.nan)))
    needed = [*SPAN[:4], *(["event"] if "revision" in table else [])]
    if lacking := [name for name in needed if name not in table]:
        raise ValueError(
            f"messages lacks the columns {lacking}; it has {list(messages)}. Rename them."
        )
    for name in ("published", "start", "end"):
        table[name] = _seconds(table[name], name, times)
    table["lost"] = as_floats(table["lost"], "'lost'")
    table["stands"] = _stands(messages, columns.get("status"))
    if "event" not in table:
        table["event"] = _separate_events(table)
    if "unit" not in table:
        table["unit"] = table["event"]
    table = _with_replacements(table)
    return _usable(_with_profiles(table[table["stands"]], times, is_own_unit), times)


def _seconds(values: pd.Series, name: str, times: pd.DatetimeIndex) -> FloatArray:
    """A time that is missing, or as far off as the year 9999, never comes."""
    if values.dtype.kind != "M":
        texts = values.astype(object).map(str)
        values = values.astype(object).mask(texts.map(lambda t: not t or bool(_NEVER.match(t))))
    if values.isna().all() and name != "published":
        return np.full(len(values), np.inf)
    stamps = as_times(values, f"The messages' {name!r}", allow_missing=name != "published")
    check_same_clock(times, stamps, f"the times and the messages' {name!r}")
    return np.where(stamps.isna(), np.inf, to_seconds(stamps))


def _stands(messages: pd.DataFrame, status: Any) -> np.ndarray:
    """Any column that holds nothing but statuses is one, whatever it is called."""
    stands = np.ones(len(messages), dtype=bool)
    for name, column in messages.items():
        is_flag = fold(name).removeprefix("is") in _WITHDRAWN
        if name != status and not is_flag and column.dtype.kind != "O":
            continue
        words = [
            str(cell).strip().lower() for cell in column.astype(object).where(column.notna(), "")
        ]
        unknown = sorted(set(words) - {*_STANDING, *_WITHDRAWN})
        if is_flag:
            stands &= ~np.isin(words, ["true", "yes", "y", "1", "1.0"])
        elif unknown and name == status:
            raise ValueError(
                f"The messages have the status {unknown} in {name!r}. Replace it by 'active' or "
                "'cancelled'."
            )
        elif not unknown or "stat" in fold(name):
            stands &= ~np.isin(words, _WITHDRAWN)
    return stands


def _separate_events(table: pd.DataFrame) -> np.ndarray:
    keys = [name for name in ("start", "unit") if name in table]
    if repeats := (table.duplicated(keys) | (~table["stands"] & np.isinf(table["start"]))).sum():
        warn(
            "revisions",
            f"{repeats} messages have the start of another, or none, and each counts as an outage "
            "of its own. Give a column 'event' that the revisions of one outage share.",
        )
    return np.arange(len(table))


def _with_replacements(table: pd.DataFrame) -> pd.DataFrame:
    """A revision may have several rows, one for each unit or step. It replaces all before it."""
    order = ["published"]
    if "revision" in table:
        order = ["revision", "published"]
        numbers = pd.to_numeric(table["revision"])
        # A withdrawal without a number takes back what was published before it.
        so_far = numbers[table["published"].sort_values(kind="stable").index].fillna(0)
        so_far = so_far.groupby(table["event"], observed=True).cummax()
        table["revision"] = numbers.fillna(so_far[~table["stands"]])
    if table[["event", *order]].isna().any(axis=None) or table["unit"][table["stands"]].hasnans:
        raise ValueError("Some messages lack their event, unit or revision. Fill those in.")
    revisions = table.groupby(["event", *order], observed=True)["published"].min()
    later = revisions.groupby("event", observed=True).shift(-1, fill_value=np.inf)
    replaced = later[::-1].groupby("event", observed=True).cummin().rename("replaced")
    return table.join(replaced, on=["event", *order])


def _with_profiles(table: pd.DataFrame, times: pd.DatetimeIndex, is_own_unit: bool) -> pd.DataFrame:
    """A row for each step of Elexon's profiles, which give the MW that are available."""
    if "profile" not in table:
        return table
    try:
        steps = table["profile"].map(_as_steps).explode().dropna()
        if steps.empty:
            return table
        parts = pd.DataFrame(list(steps))
        stepped = table.loc[steps.index]
        lost = np.maximum(stepped["rated"].to_numpy(float) - parts["capacity"].to_numpy(float), 0)
        start, end = parts["startTime"], parts.reindex(columns=["endTime"])["endTime"]
    except (KeyError, TypeError, ValueError, SyntaxError) as error:
        raise ValueError(
            "'outageProfile' must hold JSON lists of startTime, endTime and capacity, beside a "
            "column 'normalCapacity'. Drop it to count each message's worst loss throughout."
        ) from error
    if is_own_unit:  # A loss that the user has given in another unit keeps that unit.
        worst = pd.Series(lost, steps.index).groupby(level=0).max()
        ratios = (table["lost"] / worst[worst > 0]).dropna()
        lost *= ratios[ratios > 0].median() if (ratios > 0).any() else 1
    stepped = stepped.assign(
        start=_seconds(start, "start", times), end=_seconds(end, "end", times), lost=lost
    )
    return pd.concat([table.drop(index=steps.index), stepped])


def _as_steps(profile: Any) -> Any:
    if not isinstance(profile, str):
        return profile
    # pandas writes a list into a CSV file as Python spells it.
    return ast.literal_eval(profile) if "'" in profile else json.loads(profile or "[]")


def _usable(spans: pd.DataFrame, times: pd.DatetimeIndex) -> pd.DataFrame:
    start, end, seconds = spans["start"], spans["end"], to_seconds(times)
    wrong = ~(spans["lost"] >= 0) | (end < start) | np.isinf(start)
    fault = "have no start, end before they start, or have a loss that is missing or negative"
    if len(spans) and wrong.all():
        raise ValueError(f"{wrong.sum()} messages {fault}. Mend or drop them.")
    first = seconds.min(initial=np.inf)
    if n_wrong := (wrong & (np.maximum(start, end) >= first)).sum():
        warn("bad message", f"{n_wrong} outage messages {fault}. They were left out. Mend them.")
    return spans[~wrong]
