"""Find the rows that name the columns, and join them where one alone does not say enough."""

import re
from collections import Counter
from itertools import takewhile

from skprob._data.names import join_name
from skprob._runtime.problems import quote, warn
from skprob.io._rows import Rows, is_comment, is_value

_MAX_LEVELS = 5
_UNIT = re.compile(
    r"[\[(].*[\])]|-+|%|°.?|deg\w*|[kmg]?(wh?|var?)|m|k?m/[sh]|m s-1|kn|[hk]?pa|mbar|k|hz|rpm"
    r"|w/m.+|kg/m.+|utc|[ymdh]{2,4}[-/.:][ymdhs/.: -]+",
    re.IGNORECASE,
)


def find_header(sample: Rows, data_lines: list[int], key: int) -> tuple[list[int], list[str]]:
    """Return the lines of the header, if there is one, and a name or "" for each column.

    `data_lines` are those with a time, or else a number, in column `key`.
    """
    if stacked := _above_index_names(sample, data_lines):
        return stacked
    if len(data_lines) > 1 and _names_are_numbers(sample, data_lines):
        data_lines = data_lines[1:]
    best = _best_line(sample, data_lines)
    if best is None:
        return [], [""] * max(len(sample[line]) for line in data_lines)
    lines = _with_neighbours(sample, best, data_lines, key)
    return lines, _join([sample[line] for line in lines], key)


def _names_are_numbers(sample: Rows, data_lines: list[int]) -> bool:
    """Whether the first row that looks like data names levels or members."""
    first, *rest = (sample[line] for line in data_lines)
    if is_value(first[0]):
        return False
    if all(re.fullmatch(r"0[.,]\d+", cell) for cell in first[1:]):
        return True
    counts = first[1:] == [str(number) for number in range(len(first) - 1)]
    return (counts or first[0] == "index") and all(is_value(row[0]) for row in rest)


def _are_units(row: list[str]) -> bool:
    return sum(bool(_UNIT.fullmatch(cell)) for cell in row) > sum(map(bool, row)) / 2


def _best_line(sample: Rows, data_lines: list[int]) -> int | None:
    """Choose the row above the data that names the most columns; of equals, the lowest."""
    data = {line: sample[line] for line in data_lines}
    filled = {line: sum(map(bool, row)) for line, row in sample.items()}
    usual_fill = Counter(filled[line] for line in data).most_common(1)[0][0]
    width = Counter(map(len, data.values())).most_common(1)[0][0]
    # A title may hold a date too, but it does not fill a row, or it runs past the table.
    full = [
        line
        for line, row in data.items()
        if filled[line] >= usual_fill and not any(row[width:]) and not is_comment(row)
    ]
    start = full[0] if full else data_lines[0]

    ranks, fill_above = {}, 0
    for line, row in sample.items():
        if line >= start:
            break
        names = set(row) - {""}
        if line not in data and not (fill_above >= filled[line] and _are_units(row)):
            n_words = sum(not is_value(name) for name in names)
            # An index has no name, so the first cell of a header may be empty.
            n_names: float = len(names) + (not row[0] and not n_words)
            n_names = 1.5 if any(row[width:]) else n_names  # too wide, but more than a title
            names_time = any(re.match("time|date|zeit|datum", name.lower()) for name in names)
            ranks[line] = (n_names, names_time, n_words, line)
        fill_above = filled[line]
    return max(ranks, key=ranks.__getitem__, default=None)


def _above_index_names(sample: Rows, data_lines: list[int]) -> tuple[list[int], list[str]] | None:
    """Read the header of pandas and `write_table`: levels, and a row that names only the index."""
    top = list(sample)[: _MAX_LEVELS + 2]
    for n_levels in range(2, len(top) - 1):
        *levels, names, data = (sample[line] for line in top[: n_levels + 2])
        n_index = len(list(takewhile(bool, names)))
        if (
            0 < n_index < len(names)
            and not any(names[n_index:])
            and not any(map(is_value, names[:n_index]))
            and top[n_levels + 1] in data_lines
            and all(len(row) == len(data) for row in (*levels, names))
            and all(levels[0][n_index:])
            and not any(cell for row in levels for cell in row[1:n_index])
        ):
            # The first cell of a level may hold its name. So may a row of data or of units.
            unnamed = not any(row[0] for row in levels)
            named = is_value(data[0]) and not any(is_value(r[0]) or _are_units(r) for r in levels)
            if unnamed or named:
                columns = zip(*(row[n_index:] for row in levels), strict=True)
                return top[: n_levels + 1], [*names[:n_index], *map(join_name, columns)]
    return None


def _with_neighbours(sample: Rows, best: int, data_lines: list[int], key: int) -> list[int]:
    """Return `best` and the rows next to it that belong to the names."""
    width = len(sample[best])
    data = [sample[line] for line in data_lines if line > best]
    in_use = [i for i in range(key + 1, width) if any(i < len(row) and row[i] for row in data)]

    def may_name(line: int) -> bool:
        row = sample.get(line)
        if row is None or is_comment(row) or any(row[width:]) or not any(row[key + 1 :]):
            return False
        return line not in data_lines or (
            line == best + 1 and not row[0] and all(r[0] for r in data[1:])
        )

    def n_told_apart(lines: range) -> int:
        names = _join([sample[line] for line in lines], key)
        return len({names[i] for i in in_use} - {""})

    def is_level(line: int) -> bool:
        row = sample[line]
        return len(row) == width and all(row[key + 1 :]) and not _are_units(row)

    first = min(takewhile(may_name, range(best - 1, best - _MAX_LEVELS, -1)), default=best)
    last = max(takewhile(may_name, range(best + 1, best + _MAX_LEVELS)), default=best)
    if first == last or key >= width:
        return [best]
    spans = [range(a, b + 1) for a in range(first, best + 1) for b in range(best, last + 1)]
    span = max(spans, key=lambda lines: (n_told_apart(lines), -len(lines)))
    start, stop = span[0], span[-1]

    # Where the times have no name, the header goes on: pandas writes its levels so.
    while start > first and not sample[start][key] and is_level(start - 1):
        start -= 1
    while stop < last and is_level(stop + 1) and stop + 1 not in data_lines:
        if sample[stop][key] or sample[stop + 1][key]:
            break
        stop += 1
    if start > first and not sample[start - 1][key] and is_level(start - 1):
        text = quote(" ".join(filter(None, sample[start - 1])))
        warn(f"Line {start - 1} ({text}) above the names of the columns was left out.")
    return list(range(start, stop + 1))


def _join(rows: list[list[str]], key: int) -> list[str]:
    """Name each column by its cells. A merged cell is written once, over its first column."""
    if len(rows) == 1:
        return rows[0]
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    for level, row in enumerate(rows[:-1]):
        for i in range(key + 2, width):
            same_group = all(upper[i] == upper[i - 1] for upper in rows[:level])
            if not row[i] and rows[-1][i] and same_group:
                row[i] = row[i - 1]
    return [
        join_name(dict.fromkeys(c) if i <= key else c)
        for i, c in enumerate(zip(*rows, strict=True))
    ]
