"""From the bytes of one file to its cells, whatever the format."""

import datetime
from dataclasses import dataclass, field

import pandas as pd

from skprob._runtime.problems import warn
from skprob.io import _aemo, _sources
from skprob.io._encodings import clean, decode
from skprob.io._layout import Layout, choose_sheet, find_cells, find_layout
from skprob.io._options import Options
from skprob.io._records import is_json, read_records
from skprob.io._regular import split_regular
from skprob.io._rows import split_text


@dataclass
class Cells:
    """The cells of a table by line number, and what the file says about them."""

    frame: pd.DataFrame
    """Text, which may be categorical, or floats and times where a column is known to hold them."""
    preamble: str = ""
    separator: str | None = None
    marks: set[str] = field(default_factory=set)
    """The decimal marks that the columns of floats had."""
    is_typed: bool = False
    """Whether the file stores the type of each column."""
    clock: datetime.tzinfo | None = None
    """The zone that the format has, though the file does not state it."""


def read_cells(content: bytes, options: Options) -> Cells:
    """Return the table in a file that is no archive."""
    if content.startswith(b"PAR1"):
        frame = _sources.read_parquet(content)
        return Cells(frame.set_axis(frame.index + 1), is_typed=True)
    if content.startswith(b"PK\x03\x04"):
        rows = choose_sheet(_sources.read_sheets(content, options.sheet))
        layout = find_layout(rows)
        return _with_layout(Cells(find_cells(rows, layout)), layout)

    # Most files are plain ASCII, and large ones are worth not being copied.
    is_plain = content.isascii() and not (
        options.encoding or b"\0" in content or b"\x1a" in content
    )
    if not is_plain:
        content = clean(decode(content, options.encoding)).encode(errors="replace")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    head = content[:100_000].decode(errors="ignore")
    if is_json(head):
        return Cells(read_records(content.decode(), options.sheet))
    if not _aemo.is_report(head):
        return _read_delimited(content, options.separator, options)
    table = _aemo.extract_table(content.decode(), options.sheet)
    cells = _read_delimited(table.encode(), ",", options)
    cells.clock = _aemo.MARKET_TIME
    return cells


def _read_delimited(content: bytes, separator: str | None, options: Options) -> Cells:
    if regular := split_regular(content, separator):
        frame, marks = regular.read(options)
        return _with_layout(Cells(frame, separator=regular.separator, marks=marks), regular.layout)
    rows, separator = split_text(content.decode(), separator)
    layout = find_layout(rows)
    return _with_layout(Cells(find_cells(rows, layout), separator=separator), layout)


def _with_layout(cells: Cells, layout: Layout) -> Cells:
    cells.preamble = layout.preamble
    if not layout.header:
        warn(
            f"Line {cells.frame.index[0]} is data, and no row of names stands above it. The "
            "columns are called 'column 1', 'column 2' and so on."
        )
    return cells
