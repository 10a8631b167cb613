"""Column names, matched whatever their letter case and spacing."""

import re
import unicodedata
from collections.abc import Hashable, Iterable

from skprob.io._problems import TableError, listing, quote


def fold(name: object) -> str:
    """Return the form in which two spellings of one name are equal."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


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
