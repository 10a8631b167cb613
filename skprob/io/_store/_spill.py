"""Sort the rows of new files by part, on disk, so that an archive need not fit in memory."""

import pickle
from typing import IO

import numpy as np
import pandas as pd

# It begins the name of each column that says something about the values of others.
HIDDEN = "\0"
# The column with each row's place in the ledger.
ORIGIN = f"{HIDDEN}origin"
# For a file of single places, the km from the row's site.
DISTANCE = f"{HIDDEN}distance"
_MOST_CELLS = 2**22


def _part_codes(table: pd.DataFrame) -> np.ndarray:
    """Each row's day of issue, or else the month in which it is valid."""
    if "issue_time" in table:
        return table["issue_time"].to_numpy("datetime64[ns]").astype("datetime64[D]")
    return table["time"].to_numpy("datetime64[ns]").astype("datetime64[M]")


class Spill:
    """The new rows of each part, in a file that has no name and ends with the process."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.offsets: dict[str, list[int]] = {}
        self.waiting: list[pd.DataFrame] = []
        self.cells = 0

    def add(self, table: pd.DataFrame, origin: int) -> None:
        self.waiting.append(table.assign(**{ORIGIN: origin}))
        self.cells += table.size
        if self.cells > _MOST_CELLS:
            self.flush()

    def flush(self) -> None:
        if not self.waiting:
            return
        table = pd.concat(self.waiting, ignore_index=True)
        self.waiting, self.cells = [], 0
        codes = _part_codes(table)
        order = np.argsort(codes, kind="stable")
        names, starts = np.unique(codes[order], return_index=True)
        for name, rows in zip(names, np.split(order, starts[1:]), strict=True):
            self.offsets.setdefault(str(name), []).append(self.file.tell())
            pickle.dump(table.take(rows), self.file, pickle.HIGHEST_PROTOCOL)

    def rows(self, name: str) -> list[pd.DataFrame]:
        """All that was added for a part before the last `flush`."""
        tables = []
        for offset in self.offsets.get(name, ()):
            self.file.seek(offset)
            tables.append(pickle.load(self.file))
        return tables
