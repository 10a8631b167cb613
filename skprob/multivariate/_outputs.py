"""How the models of a joint forecast map to its outputs: one each, or one for all leads."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.tables import DAY_HOURS, Table, existing_leads, take_rows, wide_leads
from skprob._data.time import LEAD_NAME, time_order
from skprob._data.validation import FloatArray, IntArray
from skprob.model_selection import OutOfFold
from skprob.multivariate._marginals import output_columns, output_names
from skprob.preprocessing import to_long


class Rows:
    """The rows that the models see, where each output has a model: those of `X`, in time order.

    Attributes
    ----------
    table : DataFrame or ndarray
    slots : ndarray of shape (n, n_leads)
        The row of `table` for each row of `X` and lead; -1 where a day lacks the hour.
    positions : ndarray
        The place of each row of `table` in what the user counts.
    runs : ndarray or None
        For a long table, the place in time of each row's run.
    """

    leads: list | None = None

    def __init__(self, X: Table) -> None:
        self.positions = time_order(X)
        self._place = np.argsort(self.positions)
        in_order = (self._place == np.arange(len(X))).all()
        self.table = X if in_order else take_rows(X, self.positions)
        self.slots: IntArray = self._place[:, np.newaxis]
        self.runs: IntArray | None = None

    def gather(self, values: FloatArray) -> FloatArray:
        """Values by row of `X` and lead, or by row alone, for the rows of `table`."""
        present = self.slots >= 0
        gathered = np.empty(len(self.table))
        grid = np.broadcast_to(values.reshape(len(present), -1), present.shape)
        gathered[self.slots[present]] = grid[present]
        return gathered

    def spread(self, values: FloatArray) -> FloatArray:
        """Values for the rows of `table`, by row of `X` and lead."""
        return np.where(self.slots >= 0, values[self.slots], np.nan)

    def folds(self, cv: Any) -> Any:
        """Splits of the rows of `X`, as splits of those rows in order of time."""
        if not isinstance(cv, list):
            return cv
        return [(self._place[train], self._place[test]) for train, test in cv]

    def as_given(self, unseen: OutOfFold) -> OutOfFold:
        """Forecasts of rows of `table`, by their `positions`."""
        order = np.argsort(self.positions[unseen.rows])
        return OutOfFold(self.positions[unseen.rows][order], unseen.forecast[order], [])

    def kind(self, y: Any, sites: Any) -> str | None:
        """What the outputs are, if that is known."""
        name = y.columns.names[-1] if isinstance(y, pd.DataFrame) else None
        if self.leads is not None or name in (LEAD_NAME, *DAY_HOURS.values()):
            return "lead"
        return None if sites is None else "site"

    def columns(self, columns: Any, keys: list[Hashable]) -> dict[Hashable, list[int]]:
        """The positions in `table` of each model's features."""
        if columns is None and _has_leads(self.table) and (name := self.table.columns.names[-1]):  # type: ignore[union-attr]
            raise ValueError(
                f"X has a column for each lead. Set lead_time={name!r} for one model of all "
                "leads, or give each lead its own features with columns."
            )
        return output_columns(self.table, columns, keys)

    def outputs(self, y: Any, n_outputs: int, sites: Any, *named: Any) -> tuple[list, list]:
        """The names of the outputs, and those of the models."""
        name = y.columns.names[-1] if isinstance(y, pd.DataFrame) else None
        if name in DAY_HOURS.values() and not existing_leads(y).all():
            raise ValueError(
                f"The days in y differ in length, which only lead_time={name!r} can follow."
            )
        names = output_names(y, n_outputs, sites, *named)
        return names, names


class LongRows(Rows):
    """The rows that the models see, where one serves all leads: a long table in order of time."""

    leads: list

    def __init__(self, X: Any, lead_time: Hashable) -> None:
        if not _has_leads(X):
            raise ValueError(
                "With lead_time, X has a row for each run and the columns (feature, lead). Make "
                f"it with X, y = skprob.preprocessing.to_wide(X, y, lead_time={lead_time!r})."
            )
        leads = wide_leads(X)
        self.leads, self._lead_time = leads.tolist(), lead_time
        if leads.name not in (None, lead_time):
            raise ValueError(
                f"lead_time={lead_time!r}, but the leads in the columns of X are called "
                f"{leads.name!r}. Use that name."
            )
        order = time_order(X)
        self._place = np.argsort(order)
        present = existing_leads(X)[order]
        self.runs, lead = np.nonzero(present)
        long = to_long(X.iloc[order], keep_runs=True)
        self.table: pd.DataFrame = long if long.ndim == 2 else long.to_frame("feature")
        if lead_time not in self.table.columns:
            self.table[lead_time] = leads[lead]
        self.positions = np.arange(len(self.table))
        self.slots = np.where(present, present.cumsum().reshape(present.shape) - 1, -1)[self._place]

    def columns(self, columns: Any, keys: list[Hashable]) -> dict[Hashable, list[int]]:
        if columns is not None and keys == [None]:
            raise ValueError(
                "With lead_time, columns gives each site its features, but y has no sites. Select "
                "the features before to_wide."
            )
        lead = self.table.columns.get_loc(self._lead_time)
        chosen = output_columns(self.table, columns, keys)
        return {key: list(dict.fromkeys([*own, lead])) for key, own in chosen.items()}

    def outputs(self, y: Any, n_outputs: int, sites: Any, *named: Any) -> tuple[list, list]:
        columns = y.columns if isinstance(y, pd.DataFrame) else pd.Index(self.leads)
        if columns.nlevels == 2:
            keys = list(columns.unique(0))
            expected = [(site, lead) for site in keys for lead in self.leads]
        else:
            keys = list(sites.index) if np.shape(sites)[:1] == (1,) else [None]
            expected = self.leads
        if n_outputs != len(expected) or list(columns) != expected:
            raise ValueError(
                f"y must have a column for each of the {len(self.leads)} leads of X in rising "
                f"order, or the columns (site, lead) site after site; it has {n_outputs}. Reshape "
                "both at once, with X, y = skprob.preprocessing.to_wide(X, y)."
            )
        if sites is not None and keys == [None]:
            raise ValueError("y has one site, so give sites that one row, as in sites.loc[[name]].")
        return expected, keys


def _has_leads(X: Any) -> bool:
    """Whether the columns are leads, or pairs of a name and a lead."""
    return (
        isinstance(X, pd.DataFrame)
        and X.columns.nlevels <= 2
        and X.columns.get_level_values(-1).dtype.kind in "iufm"
    )
