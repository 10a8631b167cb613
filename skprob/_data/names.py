"""Column names, matched whatever their letter case and spacing."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from functools import lru_cache

from skprob._runtime.problems import TableError, listing, quote


def fold(name: object) -> str:
    """Return the form in which two spellings of one name are equal."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def join_name(levels: Iterable[object]) -> str:
    """Return the one name of a column that has a cell in each of several header rows."""
    return " ".join(filter(None, map(str, levels)))


def named(columns: Iterable[str], pattern: str) -> list[str]:
    """Return the columns whose words, in lower case and without a unit, match `pattern`."""
    test = re.compile(pattern).fullmatch
    return [column for column in columns if any(map(test, _spellings(column)))]


@lru_cache(maxsize=2**16)
def _spellings(name: str) -> tuple[str, ...]:
    name = re.sub(r"[(\[\uff08].*", "", name)
    apart = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)  # as in startTime
    return tuple({re.sub(r"[\W_]+", " ", text.lower()).strip() for text in (name, apart)})


def choose_table(titles: list[str], sheet: str | None) -> str:
    """Return the title that `sheet` names, in full or by its end, or else the only one."""
    if sheet is None:
        found = titles
    else:
        found = [title for title in titles if fold(title) == fold(sheet)]
        found = found or [title for title in titles if fold(title).endswith(fold(sheet))]
    if len(found) == 1 or (len(titles) == 1 and not titles[0]):
        return (found or titles)[0]
    holds = "several tables" if found else f"no table {quote(sheet)}, only"
    raise TableError(
        f"The file holds {holds}: {listing(titles)}.", *(("sheet", title) for title in titles[:3])
    )


def find_column(name: Hashable, columns: Iterable[Hashable], option: str | None = None) -> Hashable:
    """Return the column called `name`. An error suggests another value for `option`."""
    columns = list(columns)
    if name in columns:
        return name
    matches = [column for column in columns if fold(column) == fold(name)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise TableError(f"{quote(name)} could be any of {listing(matches)}: spell it exactly.")
    similar = [column for column in columns if fold(name) in fold(column)]
    raise TableError(
        f"There is no column {quote(name)}. The columns are {listing(columns, 30)}.",
        *([(option, column) for column in similar[:3] or ["NAME"]] if option else []),
    )
