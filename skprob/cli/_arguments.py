"""Checks of the options' values, before any work is done or any large library is loaded."""

import datetime
import os
import re
from argparse import ArgumentTypeError
from math import inf, isnan, nan
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

MODEL_NAMES = ("gbt", "analogs", "kde", "network", "parametric", "climatology")


def number(text: str) -> float:
    """The number in `text`, or NaN, which fails every comparison."""
    try:
        return float(text)
    except ValueError:
        return nan


def amount(text: str) -> float | str:
    """A capacity: a number, or the name of a column or of a file."""
    if isnan(number(text)) and not re.fullmatch(r"(?i)[\d.,]+ ?([kmg]?wh?)?|nan|", text):
        return text
    if not 0 < number(text) < inf:
        raise ArgumentTypeError(f"{text!r} is not a number above 0, such as 50 or 12.5")
    return float(text)


def amount_or_zero(text: str) -> float | str:
    """An `amount` that may be nothing, as on a day of repairs."""
    return 0.0 if number(text) == 0 else amount(text)


def costs(text: str) -> list[float] | str:
    """Numbers with commas between them, or the name of a file."""
    values = [number(part) for part in text.strip(",").split(",")]
    if all(map(isnan, values)):
        return text
    if not all(0 <= value < inf for value in values):
        raise ArgumentTypeError(f"{text!r} is not two costs of 0 or more, such as 30,10")
    return values


def non_negative(text: str) -> float:
    """A number of 0 or more."""
    if not number(text) >= 0:
        raise ArgumentTypeError(f"{text!r} is not a number of 0 or more")
    return float(text)


def unit(text: str) -> str:
    """A unit of power or energy, in any letter case."""
    known = {name.lower(): name for name in ("kW", "MW", "kWh", "MWh")}
    if text.lower() not in known:
        raise ArgumentTypeError(f"{text!r} is not one of {', '.join(known.values())}")
    return known[text.lower()]


def positive_integer(text: str) -> int:
    """A count."""
    if not text.isdecimal() or not int(text):
        raise ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def jobs(text: str) -> int:
    """A number of processes, or -1 for one on each core."""
    return -1 if text == "-1" else positive_integer(text)


def levels(text: str) -> list[float]:
    """Probabilities with commas between them."""
    values = [number(part) for part in text.strip(",").split(",")]
    if not all(0 < level < 1 for level in values):
        raise ArgumentTypeError(f"{text!r} is not numbers between 0 and 1, such as 0.1,0.5,0.9")
    return values


def column_and_level(text: str) -> tuple[str, float]:
    """The column that holds a quantile, and its level."""
    column, _, level = text.rpartition("=")
    if not column or not 0 < number(level) < 1:
        raise ArgumentTypeError(f"{text!r} is not like P90=0.1")
    return column, float(level)


def models(text: str) -> list[str]:
    """Names of models with commas between them."""
    names = [name.strip() for name in text.split(",")]
    if not set(names) <= set(MODEL_NAMES):
        raise ArgumentTypeError(f"{text!r} is not among {', '.join(MODEL_NAMES)}")
    return names


def moment(text: str) -> "pd.Timestamp":
    """A date, with or without a time of day."""
    import pandas as pd

    date = pd.to_datetime(text, format="ISO8601", errors="coerce")
    if pd.isna(date):
        raise ArgumentTypeError(f"{text!r} is not a date such as 2024-01-31")
    return date


def day(text: str) -> str:
    """A date, or a word that stands for one."""
    if text.lower() in ("today", "tomorrow"):
        return text.lower()
    try:
        return datetime.date.fromisoformat(text).isoformat()
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not 'tomorrow' or a date like 2024-01-31") from None


def duration(text: str) -> str:
    """A length of time, or a step of the calendar such as MS."""
    import pandas as pd
    from pandas.tseries.frequencies import to_offset

    # Which letter case pandas takes depends on its version, and its weeks end on Sundays.
    if short := re.fullmatch(r"(\d+) ?([hdw])", text.lower()):
        size, unit = int(short[1]), short[2]
        text = {"h": f"{size}h", "d": f"{size}D", "w": f"{7 * size}D"}[unit]
    try:
        # To pandas a bare number is nanoseconds, and 'ms' is not a month.
        if pd.Timestamp(0) + to_offset(text) >= pd.Timestamp(60, unit="s"):
            return text
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a duration such as 36h, 7D or MS")


def gap(text: str) -> str:
    """A `duration` that may be nothing."""
    return "0h" if re.fullmatch("0+(min|h|d)?", text.lower()) else duration(text)


def span(text: str) -> str:
    """A fixed length of time, which may be nothing."""
    if not re.fullmatch(r"(\d+(\.\d+)? ?(d|h|min) ?)+|0", text.lower()):
        raise ArgumentTypeError(f"{text!r} is not a duration such as 5h, 90min or 2D")
    return "0h" if text == "0" else text.lower().replace("d", "D")


def delays(text: str) -> str | dict[str, str]:
    """A `span` for all feeds, or one for each, like ``icon=4h,gfs=5h``."""
    if "=" not in text:
        return span(text)
    return {feed: span(own) for feed, own in map(condition, text.split(","))}


def cutoff(text: str) -> str:
    """A time of day, or a `span`."""
    if re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", text):
        return text.zfill(5)
    try:
        return span(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(f"{text!r} is not a time of day like 09:20, or like 24h") from None


def condition(text: str) -> tuple[str, str]:
    """A column, and the value that it must have."""
    column, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"{text!r} is not like site=north")
    return column, value


def output_path(text: str) -> Path:
    """A place where a file can be written."""
    path = Path(text).expanduser()
    if path.is_dir():
        raise ArgumentTypeError(f"{text!r} is a folder; name a file")
    if not path.parent.is_dir():
        raise ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ArgumentTypeError(f"there is no permission to write {text!r}")
    return path


def table_path(text: str) -> Path | None:
    """A place for a table, or None for standard output."""
    return None if text in ("-", "/dev/stdout") else output_path(text)


def image_path(text: str) -> Path:
    """A place for a chart."""
    if Path(text).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ArgumentTypeError(f"{text!r} must end in .png, .svg or .pdf")
    return output_path(text)


def page_path(text: str) -> Path:
    """A place for an HTML page."""
    if Path(text).suffix.lower() not in (".html", ".htm"):
        raise ArgumentTypeError(f"{text!r} must end in .html")
    return output_path(text)
