"""The quick way through text in which every row has the same fields.

The first lines go through the general reader, which finds the layout. A kernel reads the rest,
and gives up on whatever needs a closer look, so both ways give the same table.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from skprob._data.names import fold
from skprob._kernels import delimited
from skprob._runtime.problems import TableError
from skprob.io._layout import Layout, drop_margin, find_layout, name_columns, top_margin
from skprob.io._numbers import MISSING_MARKS, is_number
from skprob.io._options import Options
from skprob.io._rows import Rows, split_text
from skprob.io._sources import check_size
from skprob.io._stamp_forms import LONGEST_STAMP, distinct_rows
from skprob.io._stamps import Stamps, is_stamp, is_whole_stamp, parse_stamps
from skprob.io._time_columns import needed_as_text
from skprob.io._zones import abbreviation_in

_HEAD_LINES = (16, 100)
_DATA_IN_HEAD = 10
_MAX_UNIT_ROWS = 3
_MARKS = {
    ".": (delimited.SURE_POINT, delimited.OPEN_POINT),
    ",": (delimited.SURE_COMMA, delimited.OPEN_COMMA),
}


class RegularText:
    """Delimited text, cut into fields that are not read yet."""

    def __init__(self, content: bytes, head: Rows, layout: Layout, separator: str) -> None:
        self.content, self.layout, self.separator = content, layout, separator
        self.head = layout.body(head)
        self.margin = top_margin(self.head)
        self.first_line = list(self.head)[len(self.margin)]
        self.start = _end_of_lines(content, self.first_line - 1)

        width = len(layout.names)
        n_lines = min(_count_lines(content), (len(content) - self.start) // width + 1)
        edges, lines = np.empty((n_lines, width + 1), np.int32), np.empty(n_lines, np.int32)
        n_rows = max(delimited.split_fields(content, self.start, ord(separator), edges, lines), 0)
        check_size(n_cells=n_rows * width)
        self.edges = edges[:n_rows]
        self.lines = pd.Index(np.add(lines[:n_rows], self.first_line, dtype=np.int64), copy=False)

    def is_all_data(self) -> bool:
        """Whether the rows were cut, and no total or second header stands among them."""
        if not len(self.lines):
            return False
        key = self.layout.key
        if not all(map(self.layout.is_key, self._texts(key, self.edges[[0, -1]]))):
            return False
        names = [row[key] for row in self.layout.header.values() if key < len(row)]
        lengths = self.edges[:, key + 1] - self.edges[:, key] - 1
        # Only a cell as long as a name needs a look, or one that may differ by its padding.
        odd = lengths != lengths[0]
        for name in names:
            odd |= lengths == len(name.encode())
        cells = self._texts(key, self.edges[odd])
        return not any((cells == name).any() for name in names)

    def read(self, options: Options) -> tuple[pd.DataFrame, set[str]]:
        """Return the columns as `Cells` holds them, and the decimal marks of those of floats."""
        decimal, missing = options.decimal, options.missing or ()
        drop_margin(self.head, "above", self.margin)
        values = np.empty((len(self.layout.names), len(self.lines)))
        shown = np.zeros(len(values), np.uint8)
        first = self.head[self.first_line]
        for column in needed_as_text(self.layout.names, first):
            shown[column] = delimited.TEXT
        delimited.read_numbers(
            self.content,
            self.edges,
            lambda cell: cell.lower() in MISSING_MARKS or cell in missing,
            values,
            shown,
        )
        names = name_columns(self.layout.names, lambda column: bool(shown[column]))
        verbatim = set(map(fold, options.text_columns))
        asked = verbatim | set(map(fold, options.time or ()))
        for column, name in names.items():  # by the names that they have now
            if asked and fold(name) in asked:
                shown[column] |= delimited.TEXT
        texts, times = {}, {}
        for i in np.flatnonzero(shown & delimited.TEXT).tolist():
            found = None if fold(names[i]) in verbatim else self._times(i, names[i], options)
            if found is None:
                texts[i] = self._labels(i)
            else:
                times[i] = found
        is_plain, marks = self._plain_columns(shown, decimal, texts.values())
        columns = texts | times
        columns |= {i: self._labels(i) for i in names if not (is_plain[i] or i in columns)}

        plain = [i for i in names if is_plain[i]]
        frames = [
            pd.DataFrame(_rows(values, plain).T, self.lines, [names[i] for i in plain], copy=False),
            pd.DataFrame({names[i]: cells for i, cells in columns.items()}, self.lines, copy=False),
        ]
        return pd.concat(frames, axis="columns")[list(names.values())], marks

    def _characters(self, column: int) -> np.ndarray | None:
        """Return the bytes of a column with a row for each cell, unless some are long."""
        width = (self.edges[:, column + 1] - self.edges[:, column]).max()
        if width > LONGEST_STAMP:
            return None
        characters = np.zeros((len(self.edges), width), np.uint8)
        delimited.read_characters(self.content, self.edges, column, characters)
        return characters

    def _times(self, column: int, name: str, options: Options) -> pd.DatetimeIndex | None:
        """Read a column of whole times without making a string of each."""
        # A long table repeats its first time, so the rows of the sample lie ever further apart.
        rows = np.geomspace(1, len(self.edges), _DATA_IN_HEAD).astype(int) - 1
        sample = self._texts(column, self.edges[rows])
        if not any(is_whole_stamp(cell) for cell in sample):
            return None
        if abbreviation_in(sample[0]):  # what CET means depends on the other rows
            return None
        # 2020042313 may be an identifier.
        if sample[0].isdigit() and (options.time is not None or not self._is_only_stamp(column)):
            return None
        characters = self._characters(column)
        if characters is None or characters.max() > 127:
            return None
        try:
            return parse_stamps(Stamps(characters, self.lines, name), options.date_order)
        except TableError:
            return None  # it comes up again, if the column is needed as times

    def _is_only_stamp(self, column: int) -> bool:
        first = self.head[self.first_line]
        return [i for i, cell in enumerate(first) if is_stamp(cell)] == [column]

    def _labels(self, column: int) -> pd.Categorical:
        characters = self._characters(column)
        if characters is None:
            codes = first = np.arange(len(self.edges))
        else:
            codes, first = distinct_rows(characters, 0, characters.shape[1])
        merged, distinct = pd.factorize(self._texts(column, self.edges[first]))
        return pd.Categorical.from_codes(merged[codes], pd.Index(distinct, dtype=object))

    def _plain_columns(
        self, shown: np.ndarray, decimal: str | None, texts: Collection[pd.Categorical]
    ) -> tuple[np.ndarray, set[str]]:
        """Tell which columns leave no doubt of their decimal mark, and which marks these are."""
        shown = np.where(
            shown & delimited.TEXT, delimited.TEXT, shown & ~np.uint8(delimited.FILLED)
        )
        is_plain, marks = shown == 0, set()
        for mark, (sure, open_) in _MARKS.items():
            is_sure = (shown | open_) == (sure | open_)
            if decimal in (None, mark) and is_sure.any():
                is_plain |= is_sure
                marks.add(mark)
        # Among commas, a point is the decimal mark unless a number shows the opposite.
        likely = marks | ({"."} if self.separator == "," else set())
        if decimal or (len(likely) == 1 and not any(map(_may_show_mark, texts))):
            mark = decimal or likely.pop()
            if decimal or not (shown & sum(_MARKS["," if mark == "." else "."])).any():
                is_plain |= shown == _MARKS[mark][1]
        return is_plain, marks

    def _texts(self, column: int, edges: np.ndarray) -> np.ndarray:
        cells = np.empty(len(edges), object)
        delimited.read_texts(self.content, edges, column, cells)
        return cells


def _may_show_mark(cells: pd.Categorical) -> bool:
    """Whether a column that the kernel left may hold numbers with a mark, such as 1.204,5."""
    if is_stamp(cells[0]):
        return False
    return any(("." in cell or "," in cell) and is_number(cell) for cell in cells.categories)


def _rows(values: np.ndarray, rows: list[int]) -> np.ndarray:
    """Return `rows` of `values`, without a copy where they follow each other."""
    is_run = rows and rows[-1] - rows[0] + 1 == len(rows)
    return values[rows[0] : rows[-1] + 1] if is_run else values[rows]


def _count_lines(content: bytes) -> int:
    """Count the line feeds, several times faster than ``bytes.count`` does."""
    pieces = np.array_split(np.frombuffer(content, np.uint8), len(content) // 2**18 + 1)
    return sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)


def _end_of_lines(content: bytes, n_lines: int) -> int:
    at = 0
    for _ in range(n_lines):
        at = content.find(b"\n", at) + 1 or len(content)
    return at


def split_regular(content: bytes, separator: str | None) -> RegularText | None:
    """Cut UTF-8 with line feeds into fields, unless it is irregular."""
    content = content if content.endswith(b"\n") else content + b"\n"
    for n_lines in _HEAD_LINES:
        end = _end_of_lines(content, n_lines)
        try:
            head, found = split_text(content[:end].decode(), separator)
            layout = find_layout(head)
        except TableError:
            continue
        body = list(layout.body(head).values())
        # Numbers may also stand in a long preamble. Times seldom do.
        is_sure = layout.is_key is is_stamp or max(layout.header, default=0) <= 1
        needed = _DATA_IN_HEAD if end < len(content) else max(min(len(body), _DATA_IN_HEAD), 1)
        if is_sure and sum(map(layout.is_data, body[-needed:])) == needed:
            if found not in "\t;|," or len(top_margin(layout.body(head))) > _MAX_UNIT_ROWS:
                return None
            regular = RegularText(content, head, layout, found)
            return regular if regular.is_all_data() else None
    return None
