"""The arguments of `read_table`, as its stages take them."""

import datetime
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from skprob.io._stamps import DATE_ORDERS
from skprob.io._zones import REPEATED_HOUR, get_zone


@dataclass
class Options:
    """The arguments of `read_table`, checked."""

    time: list[str] | None
    """None to find the columns of the time, and an empty list if there are none."""
    zone: datetime.tzinfo | None
    date_order: str | None
    repeated_hour: str | None
    decimal: str | None
    missing: list[str] | None
    text_columns: Collection[str]
    separator: str | None
    encoding: str | None
    sheet: str | None


def check_options(
    *,
    time: Any = None,
    timezone: str | datetime.tzinfo | None = None,
    date_order: str | None = None,
    repeated_hour: str | None = None,
    decimal: str | None = None,
    missing: Any = None,
    text_columns: Any = (),
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Options:
    """Return the options, or refuse one that has no meaning."""
    _check_choice("date_order", date_order, DATE_ORDERS)
    _check_choice("repeated_hour", repeated_hour, REPEATED_HOUR)
    _check_choice("decimal", decimal, (".", ","))
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise ValueError(f"separator must be one character, such as ';', got {separator!r}.")
    names = None if time is None else [] if time is False else _as_list(time)
    if names is not None and time is not False and not 1 <= len(names) <= 5:
        raise ValueError(f"time must name between one and five columns, got {time!r}.")
    return Options(
        time=names,
        zone=None if timezone is None else get_zone(timezone),
        date_order=date_order,
        repeated_hour=repeated_hour,
        decimal=decimal,
        missing=None if missing is None else _as_list(missing),
        text_columns=_as_list(text_columns),
        separator=separator,
        encoding=encoding,
        sheet=sheet,
    )


def _check_choice(option: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise ValueError(f"{option} must be one of {choices}, got {value!r}.")


def _as_list(values: object) -> list[str]:
    return [str(value) for value in np.array(values, object).ravel()]
