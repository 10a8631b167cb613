"""Find the table among the rows of a file: its columns, and the rows that are data."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice, takewhile

import numpy as np
import pandas as pd

from skprob._runtime.problems import TableError, listing, quote, warn
from skprob.io._header import find_header
from skprob.io._rows import SAMPLE_ROWS, Rows, is_comment, is_value
from skprob.io._sources import check_size
from skprob.io._stamps import is_stamp

_MAX_MARGIN_ROWS = 10


@dataclass
class Layout:
    """What the first rows of a file show."""

    header: Rows
    names: list[str]
    key: int
    is_key: Callable[[str], bool]
    preamble: str

    def is_data(self, row: list[str]) -> bool:
        return self.key < len(row) and self.is_key(row[self.key])

    def body(self, rows: Rows) -> Rows:
        """Return the rows below the header, but for comments and repeats of the header."""
        end, header = max(self.header, default=0), list(self.header.values())
        return {
            line: row
            for line, row in rows.items()
            if line > end and row not in header and not is_comment(row)
        }


def choose_sheet(sheets: dict[str, Rows]) -> Rows:
    """Return the only sheet with a table. Notes have at most one number or time in a row."""
    titles = [
        title
        for title, rows in sheets.items()
        if any(sum(map(is_value, row)) > 1 for row in islice(rows.values(), SAMPLE_ROWS))
    ] or list(sheets)
    if len(titles) > 1:
        raise TableError(
            f"The workbook has several sheets: {listing(titles)}.",
            *(("sheet", title) for title in titles[:3]),
        )
    return sheets[titles[0]] if titles else {}


def find_layout(rows: Rows) -> Layout:
    """Find the header, and the column that tells data from other rows."""
    if not rows:
        raise TableError("The file is empty.")
    sample = dict(islice(rows.items(), SAMPLE_ROWS))
    key, is_key = _key_column(sample.values())
    data_lines = [line for line, row in sample.items() if key < len(row) and is_key(row[key])]
    lines, names = find_header(sample, data_lines, key)
    start = (lines or data_lines)[0]
    preamble = "\n".join(" ".join(row) for line, row in sample.items() if line < start)
    layout = Layout({line: sample[line] for line in lines}, names, key, is_key, preamble)
    units = next(iter(layout.body(sample).values()), [])
    if key < len(units) and not layout.is_data(units):  # the unit of a time is its zone
        layout.preamble += f"\nTime zone: {units[key].strip('[]()')}"
    return layout


def find_cells(rows: Rows, layout: Layout) -> pd.DataFrame:
    """Return the data as text, indexed by line number."""
    body = layout.body(rows)
    drop_margin(body, "above", top_margin(body))
    # A cell that begins with a digit is a broken time rather than a label, and is reported later.
    bottom = takewhile(
        lambda line: (
            not layout.is_data(body[line]) and not "".join(body[line][layout.key :])[:1].isdigit()
        ),
        reversed(body),
    )
    drop_margin(body, "below", list(bottom)[::-1])
    if not body:
        raise TableError(f"The file has a header, {listing(layout.names)}, but no rows of data.")
    _even_out(body, layout.names)
    cells = np.array(list(body.values()), dtype=object)
    names = name_columns(layout.names, lambda column: any(cells[:, column]))
    return pd.DataFrame(cells[:, list(names)], list(body), list(names.values()), dtype=object)


def _key_column(rows: Iterable[list[str]]) -> tuple[int, Callable[[str], bool]]:
    """Find the column that tells data from other rows: one of times, or else of numbers."""
    rows = list(rows)
    stamps = Counter(i for row in rows for i, cell in enumerate(row[:200]) if is_stamp(cell))
    names_are_times = len(rows) > 1 and stamps.total() == sum(map(is_stamp, rows[0][1:200])) > 1
    if stamps and max(stamps.values()) >= len(rows) / 10 and not names_are_times:
        return stamps.most_common(1)[0][0], is_stamp
    if values := Counter(i for row in rows for i, cell in enumerate(row[:200]) if is_value(cell)):
        return values.most_common(1)[0][0], is_value
    if len(rows) == 1:
        raise TableError(f"The file has one line, {listing(rows[0])}, and no rows of data.")
    raise TableError(
        f"No column holds times or numbers. The file has text that begins {listing(rows[0], 5)}.",
        ("separator", "CHARACTER"),
    )


def top_margin(body: Rows) -> list[int]:
    """Return the lines between the header and the first value, such as one of units."""
    return list(takewhile(lambda line: not any(map(is_value, body[line])), body))


def drop_margin(body: Rows, place: str, lines: list[int]) -> None:
    """Leave out units above the data, or totals and remarks below it."""
    if 0 < len(lines) <= _MAX_MARGIN_ROWS and len(lines) < len(body):
        text = quote(" ".join(filter(None, body[lines[0]])))
        more = f" and {len(lines) - 1} more" if len(lines) > 1 else ""
        warn(f"Line {lines[0]} ({text}){more} {place} the data was left out.")
        for line in lines:
            del body[line]


def _even_out(body: Rows, header: list[str]) -> None:
    """Give each row as many cells as the header has."""
    width = len(header)
    check_size(n_cells=width * len(body))
    n_named = max((i + 1 for i, name in enumerate(header) if name), default=width)
    if header[n_named - 1].startswith("BZN|"):  # ENTSO-E names the zone above no column.
        n_named -= 1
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


def name_columns(header: list[str], is_filled: Callable[[int], bool]) -> dict[int, str]:
    """Return a name of its own for the position of each column that has a name or a value."""
    header = [re.sub(r"^#\s+|^#(?=[^\W\d])", "", header[0]), *header[1:]]
    names: dict[str, int] = {}
    counts: Counter[str] = Counter()
    renamed = {}
    for i, written in enumerate(header):
        if written or is_filled(i):
            new = name = " ".join(written.split()) or f"column {i + 1}"
            while new in names:
                counts[name] += 1
                new = renamed[i] = f"{name} ({counts[name] + 1})"
            names[new] = i
    if renamed:
        warn(
            f"Several columns are called {listing(counts)}. The later ones are now "
            f"{listing(renamed.values())}."
        )
    return {i: name for name, i in names.items()}
