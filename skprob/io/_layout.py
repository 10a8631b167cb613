"""Find the table in a file: its separator, its header, and the rows that are data."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import islice, takewhile

import pandas as pd

from skprob.io._problems import TableError, listing, quote, warn
from skprob.io._sources import check_size
from skprob.io._stamps import is_stamp

Rows = dict[int, list[str]]
"""The cells of each row that holds anything, by line number."""

_SAMPLE_ROWS = 500
_MAX_FOOTER_ROWS = 10
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
_UNIT = re.compile(
    r"[\[(].*[\])]|-+|%|°.?|deg\w*|[kmg]?(wh?|var?)|m|k?m/[sh]|m s-1|kn|[hk]?pa|mbar|k|hz|rpm"
    r"|w/m.+|kg/m.+|utc|[ymdh]{2,4}[-/.:][ymdhs/.: -]+",
    re.IGNORECASE,
)


def split_text(text: str, separator: str | None) -> tuple[Rows, str]:
    """Return the rows of delimited text, and the separator that was used."""
    if text.lstrip()[:1] in ("<", "{") and re.match(r'\s*(<[!?]|<html|<table|\{\s*")', text, re.I):
        raise TableError("The file is HTML, XML or JSON. Save it as CSV, xlsx or Parquet.")
    declared = re.match(r'"?sep=(.)"?[,;\t]*[\r\n]', text, re.IGNORECASE)
    separator = separator or (declared[1] if declared else _find_separator(text))
    check_size(n_cells=text.count("\n") + (text.count(separator) if separator != " " else 0))

    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    rows, line = {}, 1
    try:
        for record in reader:
            if reader.line_num > line:
                _check_quotes(record, line, separator)
            cells = list(map(str.strip, record))
            if any(cells) and not cells[0].startswith("```"):
                rows[line] = cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise TableError(f"Line {line} has an unclosed quote or a huge field ({error}).") from error
    return rows, separator


def _find_separator(text: str) -> str:
    """Choose the separator that cuts most cleanly into numbers and times."""
    lines = [line for line in text[:200_000].splitlines()[:_SAMPLE_ROWS] if line.strip()]
    lines = [line[:20_000] for line in lines if not line.startswith("#")][-50:]
    scores = {}
    for separator in "\t;|,":
        rows = [next(csv.reader([line], delimiter=separator)) for line in lines]
        if cut := [row for row in rows if len(row) > 1]:
            scores[separator] = sum(
                sum(_is_value(cell.strip()) for cell in row) / len(row) + 0.01 for row in cut
            )
    if scores:
        return max(scores, key=scores.__getitem__)
    return " " if all(len(line.split()) > 1 for line in lines) else ","


def _check_quotes(record: list[str], line: int, separator: str) -> None:
    """Refuse a stray quote that has swallowed the rows below it."""
    for cell in record:
        for below in cell.split("\n")[1:]:
            if separator in below and any(is_stamp(c.strip()) for c in below.split(separator)):
                raise TableError(f"Line {line} opens a quote and does not close it.")


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or is_stamp(cell)


def choose_sheet(sheets: dict[str, Rows]) -> Rows:
    """Return the only sheet with a table. Notes have at most one number or time in a row."""
    titles = [
        title
        for title, rows in sheets.items()
        if any(sum(map(_is_value, row)) > 1 for row in islice(rows.values(), _SAMPLE_ROWS))
    ] or list(sheets)
    if len(titles) > 1:
        raise TableError(
            f"The workbook has several sheets: {listing(titles)}.",
            *(("sheet", title) for title in titles[:3]),
        )
    return sheets[titles[0]] if titles else {}


def find_table(rows: Rows) -> tuple[pd.DataFrame, str]:
    """Return the data as text, indexed by line number, and the text above the header."""
    if not rows:
        raise TableError("The file is empty.")
    sample = dict(islice(rows.items(), _SAMPLE_ROWS))
    key, is_key = _key_column(sample.values())

    def is_data(row: list[str]) -> bool:
        return key < len(row) and is_key(row[key])

    data_lines = [line for line, row in sample.items() if is_data(row)]
    if len(data_lines) > 1 and _names_levels(sample[data_lines[0]]):
        del data_lines[0]
    header_line = _find_header(sample, data_lines)
    header = rows[header_line]
    above = "\n".join(" ".join(row) for line, row in sample.items() if line < header_line)
    body = {
        line: row
        for line, row in rows.items()
        if line > header_line and row != header and not _is_comment(row)
    }
    units = next(iter(body.values()), [])
    if key < len(units) and not is_data(units):  # the unit of a time is its zone
        above += f"\nTime zone: {units[key].strip('[]()')}"
    _drop_margins(body, key, is_data)
    if not body:
        raise TableError("The file has a header but no rows of data.")
    return _to_frame(header, body), above


def _key_column(rows: Iterable[list[str]]) -> tuple[int, Callable[[str], bool]]:
    """Find the column that tells data from other rows: one of times, or else of numbers."""
    rows = list(rows)
    for test in (is_stamp, _is_value):
        counts = Counter(i for row in rows for i, cell in enumerate(row[:200]) if test(cell))
        if counts and (test is _is_value or max(counts.values()) >= len(rows) / 10):
            return counts.most_common(1)[0][0], test
    if len(rows) == 1:
        raise TableError("The file has a header but no rows of data.")
    raise TableError("No column holds times or numbers.", ("separator", "CHARACTER"))


def _names_levels(row: list[str]) -> bool:
    """Whether this is the header of a forecast, whose names are numbers."""
    return not _is_value(row[0]) and all(re.fullmatch(r"0[.,]\d+", cell) for cell in row[1:])


def _is_comment(row: list[str]) -> bool:
    # '#3' may name a turbine and '#N/A' is a missing value, but then values follow.
    return row[0].startswith("#") and not (
        re.fullmatch(r"#[\w/!?]+", row[0]) and any(map(_is_value, row[1:]))
    )


def _find_header(sample: Rows, data_lines: list[int]) -> int:
    """Choose the row above the data that names the most columns; of equals, the lowest."""
    data = {line: sample[line] for line in data_lines}
    filled = {line: sum(map(bool, row)) for line, row in sample.items()}
    usual_fill = Counter(filled[line] for line in data).most_common(1)[0][0]
    width = Counter(map(len, data.values())).most_common(1)[0][0]
    # A title may hold a date too, but it does not fill a row, or it runs past the table.
    full = [
        line
        for line, row in data.items()
        if filled[line] >= usual_fill and not any(row[width:]) and not _is_comment(row)
    ]
    start = full[0] if full else data_lines[0]

    ranks, fill_above = {}, 0
    for line, row in sample.items():
        if line >= start:
            break
        names = set(row) - {""}
        n_units = sum(bool(_UNIT.fullmatch(cell)) for cell in row)
        is_units = n_units > filled[line] / 2 and fill_above >= filled[line]
        if line not in data and not is_units:
            n_words = sum(not _is_value(name) for name in names)
            # An index has no name, so the first cell of a header may be empty.
            n_names: float = len(names) + (not row[0] and not n_words)
            n_names = 1.5 if any(row[width:]) else n_names  # too wide, but more than a title
            names_time = any(re.match("time|date|zeit|datum", name.lower()) for name in names)
            ranks[line] = (n_names, names_time, n_words, line)
        fill_above = filled[line]
    if not ranks:
        raise TableError(f"Line {start} is data, but no row of column names stands above it.")
    return max(ranks, key=ranks.__getitem__)


def _drop_margins(body: Rows, key: int, is_data: Callable[[list[str]], bool]) -> None:
    """Leave out units below the header, and totals or remarks below the data."""
    top = takewhile(lambda line: not any(map(_is_value, body[line])), body)
    # A cell that begins with a digit is a broken time rather than a label, and is reported later.
    bottom = takewhile(
        lambda line: not is_data(body[line]) and not "".join(body[line][key:])[:1].isdigit(),
        reversed(body),
    )
    for place, lines in (("above", list(top)), ("below", list(bottom)[::-1])):
        if 0 < len(lines) <= _MAX_FOOTER_ROWS and len(lines) < len(body):
            text = quote(" ".join(filter(None, body[lines[0]])))
            more = f" and {len(lines) - 1} more" if len(lines) > 1 else ""
            warn(f"Line {lines[0]} ({text}){more} {place} the data was left out.")
            for line in lines:
                body.pop(line, None)


def _to_frame(header: list[str], body: Rows) -> pd.DataFrame:
    width = len(header)
    check_size(n_cells=width * len(body))
    n_named = max(i for i, name in enumerate(header) if name) + 1
    short = []
    for line, row in body.items():
        if len(row) == width:
            continue
        if any(row[width:]):
            raise TableError(
                f"Line {line} has {len(row)} fields but the header has {width}. "
                "A field that holds the separator must be in quotes.",
                ("separator", "CHARACTER"),
            )
        if len(row) < n_named:
            short.append(line)
        body[line] = row[:width] + [""] * (width - len(row))
    if short:
        warn(
            f"{len(short)} row(s), first line {short[0]}, have fewer fields than the header and "
            "may be cut short. Their last columns were read as missing."
        )

    frame = pd.DataFrame(list(body.values()), index=list(body), dtype=object)
    header = [re.sub(r"^#\s+|^#(?=[^\W\d])", "", header[0]), *header[1:]]
    kept = [i for i, name in enumerate(header) if name or frame[i].any()]
    names = [" ".join(header[i].split()) or f"column {i + 1}" for i in kept]
    return frame[kept].set_axis(_make_unique(names), axis="columns")


def _make_unique(names: list[str]) -> list[str]:
    unique: dict[str, None] = {}
    for name in names:
        new, count = name, 1
        while new in unique:
            count += 1
            new = f"{name} ({count})"
        if new != name:
            warn(f"Several columns are called {quote(name)}. One is now {quote(new)}.")
        unique[new] = None
    return list(unique)
