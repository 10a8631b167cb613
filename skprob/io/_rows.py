"""Cut text into rows of cells, and tell what kind of thing a cell or a row is."""

import csv
import io
import re

from skprob._runtime.problems import TableError, quote
from skprob.io._numbers import currency_of
from skprob.io._sources import check_size
from skprob.io._stamps import is_stamp

Rows = dict[int, list[str]]
"""The cells of each row that holds anything, by line number."""

SAMPLE_ROWS = 500
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)


def split_text(text: str, separator: str | None) -> tuple[Rows, str]:
    """Return the rows of delimited text, and the separator that was used."""
    if re.match(r"\s*(<[!?]|<html|<table)", text, re.IGNORECASE):
        title = re.search(r"<title>\s*([^<]+)", text[:10_000], re.IGNORECASE)
        called = f" with the title {quote(title[1].strip())}" if title else ""
        raise TableError(f"The file is HTML or XML{called}. Save it as CSV, xlsx or Parquet.")
    declared = re.match(r'"?sep=(.)"?[,;\t]*[\r\n]', text, re.IGNORECASE)
    separator = separator or (declared[1] if declared else _find_separator(text))
    check_size(n_cells=text.count("\n") + (text.count(separator) if separator != " " else 0))

    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    rows, line = {}, 1
    try:
        for record in reader:
            if reader.line_num > line:
                _check_quotes(record, line, separator)
            check_size(n_columns=len(record))
            cells = list(map(str.strip, record))
            if any(cells) and not cells[0].startswith("```"):
                rows[line] = cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise TableError(f"Line {line} has an unclosed quote or a huge field ({error}).") from error
    return rows, separator


def _find_separator(text: str) -> str:
    """Choose the separator that cuts most cleanly into numbers and times."""
    lines = [line for line in text[:200_000].splitlines()[:SAMPLE_ROWS] if line.strip()]
    lines = [line[:1000] for line in lines if not line.startswith("#")][-50:]
    scores = {}
    for separator in "\t;|,":
        holding = (line for line in lines if separator in re.sub(r'"[^"]*"', "", line))
        rows = [next(csv.reader([line], delimiter=separator)) for line in holding]
        if cut := [row for row in rows if len(row) > 1]:
            scores[separator] = sum(
                sum(is_value(cell.strip()) for cell in row) / len(row) + 0.01 for row in cut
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


def is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or is_stamp(cell) or bool(currency_of(cell))


def is_comment(row: list[str]) -> bool:
    # '#3' may name a turbine and '#N/A' is a missing value, but then values follow.
    return row[0].startswith("#") and not (
        re.fullmatch(r"#[\w/!?]+", row[0]) and any(map(is_value, row[1:]))
    )
