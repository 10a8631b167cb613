"""Turn columns of text into numbers, under one decimal mark for the file."""

import re
import unicodedata
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from skprob._runtime.problems import TableError, quote, warn
from skprob.io._currencies import are_mixed, split_currency
from skprob.io._sources import StoredNumber

MISSING_MARKS = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "n/e", "k.a.", "nan"}
    | {"-nan", "nat", "<na>", "null", "\\n", "none", "missing", "#n/a", "#na", "#nv", "#div/0!"}
    | {"#value!", "#wert!", "#ref!", "#num!", "#name?", "#null!"}
)
_CODES = [99.0, 99.9, 99.99, 999.0, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 999999.0]
_OTHER_MARK = {".": ",", ",": "."}
_SYNTAX = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?|inf(?:inity)?"
        rf"|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+(?:[{mark}]\d*)?)",
        re.IGNORECASE,
    )
    for mark, other in _OTHER_MARK.items()
}


class _Column:
    """The distinct cells of a column, and the decimal marks under which all are numbers."""

    def __init__(self, cells: pd.Series, missing: Collection[str]) -> None:
        self.cells = cells
        self.stored = np.zeros(len(cells), bool)
        if cells.dtype == object and StoredNumber in set(map(type, cells.to_numpy())):
            self.stored = np.array([type(cell) is StoredNumber for cell in cells])
            cells = cells.mask(self.stored, "")
        self.codes, distinct = pd.factorize(cells)
        amounts = [
            (None, "") if text.lower() in MISSING_MARKS or text in missing else _plain(text)
            for text in distinct
        ]
        self.texts = [text for text, _ in amounts]
        self.currencies = [sign for _, sign in amounts]
        self.present = [text for text in self.texts if text is not None]
        self.marks = [m for m in ".," if all(map(_SYNTAX[m].fullmatch, self.present))]

    def first(self, flags: Sequence[bool]) -> str:
        """Quote the first cell whose distinct text is flagged, with its place."""
        row = np.asarray(flags)[self.codes].argmax()
        cells = self.cells
        return f"{quote(cells.iloc[row])} in line {cells.index[row]}, column {quote(cells.name)}"

    def marked(self) -> list[bool]:
        return [text is not None and ("." in text or "," in text) for text in self.texts]

    def check_is_text(self) -> None:
        """Refuse a column of numbers with a few words in it."""
        present = np.array([text is not None for text in self.texts])
        wrong = min(
            (
                present & [not syntax.fullmatch(t or "") for t in self.texts]
                for syntax in _SYNTAX.values()
            ),
            key=lambda flags: flags[self.codes].sum(),
        )
        if 2 * wrong[self.codes].sum() <= present[self.codes].sum() + self.stored.sum():
            raise TableError(
                f"{self.first(wrong)}, is not a number like the others there.",
                ("missing", [self.cells.iloc[wrong[self.codes].argmax()][:60]]),
                ("text_columns", [self.cells.name]),
            )

    def check_one_currency(self) -> None:
        signs = list(dict.fromkeys(filter(None, self.currencies)))
        if are_mixed(signs):
            other = next(sign for n, sign in enumerate(signs) if are_mixed(signs[: n + 1]))
            raise TableError(
                f"{self.first([sign == other for sign in self.currencies])}, is in another "
                f"currency than the {signs[0]} above it. Convert the column to one currency.",
                ("text_columns", [self.cells.name]),
            )

    def looks_grouped(self) -> bool:
        """Whether it has 950 beside 1.000: who drops the zeros of 950.000 would write 1."""
        grouped = [text for text in self.present if "." in text or "," in text]
        bare = [text.lstrip("+-") for text in self.present if text.lstrip("+-").isdigit()]
        return max(map(len, bare), default=0) == 3 and any(text[-1] == "0" for text in grouped)

    def to_numbers(self, mark: str) -> np.ndarray:
        table = str.maketrans(mark, ".", _OTHER_MARK[mark] + " '\u2019")
        distinct = [np.nan if text is None else float(text.translate(table)) for text in self.texts]
        numbers = np.array(distinct)[self.codes]
        if self.stored.any():
            numbers[self.stored] = self.cells[self.stored].astype(float)
        return numbers


def _plain(text: str) -> tuple[str, str]:
    """Rewrite typographic characters and the minus of accountants, and set a currency apart."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2013", "-")
    text, currency = split_currency(text)
    if text.endswith("-"):
        return "-" + text[:-1], currency
    return "-" + text[1:-1] if text.startswith("(") and text.endswith(")") else text, currency


def currency_of(text: str) -> str:
    """Return the sign or code of the currency in an amount, or else nothing."""
    return _plain(text)[1]


def is_number(text: str) -> bool:
    """Whether `text` is a number under either decimal mark."""
    return any(syntax.fullmatch(_plain(text)[0]) for syntax in _SYNTAX.values())


def parse_numbers(
    cells: pd.DataFrame,
    *,
    decimal: str | None,
    separator: str | None,
    missing: Collection[str],
    shown: set[str],
) -> dict[str, np.ndarray]:
    """Return the columns that hold numbers, as floats. Other columns have `shown` their marks."""
    columns = {name: _Column(cells[name], missing) for name in cells}
    for column in columns.values():
        if not column.marks:
            column.check_is_text()
            continue
        column.check_one_currency()
        if decimal and decimal not in column.marks:
            wrong = [t is not None and not _SYNTAX[decimal].fullmatch(t) for t in column.texts]
            raise TableError(
                f"{column.first(wrong)}, is no number with the decimal mark {decimal!r}.",
                ("decimal", _OTHER_MARK[decimal]),
            )

    open_columns = [c for c in columns.values() if len(c.marks) == 2 and any(c.marked())]
    if decimal is None and open_columns:
        shown = shown | {column.marks[0] for column in columns.values() if len(column.marks) == 1}
        decimal = _choose_mark(open_columns, shown, separator)
    return {
        name: column.to_numbers(decimal if decimal in column.marks else column.marks[0])
        for name, column in columns.items()
        if column.marks
    }


def _choose_mark(columns: list[_Column], shown: set[str], separator: str | None) -> str:
    """Decide what 1.000 means, from the marks that the rest of the file has `shown`."""
    used = {mark for c in columns for mark in ".," if any(mark in text for text in c.present)}
    if separator == "," and "." in used:
        shown = shown | {"."}
    if len(shown) == 1:
        return shown.pop()

    example = columns[0].first(columns[0].marked())
    if not shown and len(used) == 1 and any(column.looks_grouped() for column in columns):
        mark = _OTHER_MARK[used.pop()]
        warn(
            f"{example}, was read as having a thousands separator, since no number below 1000 "
            "has decimals.",
            ("decimal", mark),
        )
        return mark
    raise TableError(
        f"{example}, may have a decimal mark or a thousands separator.",
        ("decimal", "."),
        ("decimal", ","),
    )


def mask_codes(table: pd.DataFrame, missing: Collection[str] | None) -> pd.DataFrame:
    """Blank the numbers listed in `missing`, and point out others that look like such codes."""
    numbers = table.select_dtypes("number", exclude=["timedelta", "complex"])
    if numbers.empty or (missing is not None and not missing):
        return table
    listed = pd.to_numeric(pd.Series([m.replace(",", ".") for m in missing or ()]), errors="coerce")
    values = numbers.to_numpy(float, na_value=np.nan)
    found = np.isin(values, listed.dropna().to_numpy(float))
    if len(names := numbers.columns[found.any(axis=0)]):
        values = np.where(found, np.nan, values)
        masked = numbers[names].mask(found[:, found.any(axis=0)])
        table = pd.concat([table.drop(columns=names), masked], axis="columns")[table.columns]

    extremes = np.abs([np.fmin.reduce(values), np.fmax.reduce(values)])
    for i in np.flatnonzero(np.isin(extremes, [*_CODES, np.inf]).any(axis=0)):
        _check_codes(pd.Series(values[:, i], table.index, name=numbers.columns[i]), missing)
    return table


def _check_codes(column: pd.Series, missing: Collection[str] | None) -> None:
    for sign in (-1, 1):
        outward = sign * column[np.isfinite(column)].astype(float)
        extreme = outward.max()
        # Such a code lies far beyond every real value. 99 and its like may be percentages.
        if extreme not in _CODES or (sign > 0 and extreme < 999):
            continue
        if outward[outward < extreme].max() > extreme / 2:
            continue
        code = f"{sign * extreme:g}"
        statement = (
            f"{code} in line {outward.idxmax()}, column {quote(column.name)}, may be a number "
            "or a code for a missing value."
        )
        own = [mark for mark in missing or () if mark.lower() not in MISSING_MARKS]
        settings = [("missing", marks) for marks in ([*own, code], [])]
        if sign < 0 and missing is None:
            raise TableError(statement, *settings)
        warn(f"{statement} It was kept as a number.", *settings)
