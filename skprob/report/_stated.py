"""One forecast as it was given, before it meets the measurements."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skprob._data.periods import DAY
from skprob._data.units import unit_in
from skprob._desk.files import stamp_step
from skprob._desk.forecast import Forecast, joined
from skprob.distributions import Distribution

FACTS = ["farm", "lead_hours", "capacity", "wind"]
# Each is missing where the forecast does not state it. `hours` is the length of a row's period.
TERMS = ["bid", "unit", "stamp", "hours"]


class Stated(NamedTuple):
    """Beside the `FACTS` and `TERMS`, `rows` has each level, or the ``row`` in `distribution`."""

    rows: pd.DataFrame
    distribution: Distribution | None = None
    made: Forecast | None = None
    zone: Any = None
    """The one in which its times were written."""
    is_point: bool = False

    @classmethod
    def exact(cls, forecast: Distribution, facts: pd.DataFrame, **others: Any) -> "Stated":
        """A distribution, with what is known of its rows."""
        rows = facts.reindex(columns=FACTS + TERMS).astype({"unit": object, "stamp": object})
        return cls(rows.assign(row=np.arange(len(rows))), forecast, **others)

    @property
    def levels(self) -> list[float]:
        """Those of a table of quantiles."""
        return self.rows.columns.drop([*FACTS, *TERMS, "row"], errors="ignore").tolist()

    @property
    def centre(self) -> np.ndarray:
        """The median of each row, or the quantile nearest to it."""
        if self.distribution is not None:
            return self.distribution[self.rows["row"].to_numpy()].median()
        return self.rows[min(self.levels, key=lambda level: abs(level - 0.5))].to_numpy(float)

    @property
    def step(self) -> pd.Timedelta | None:
        """The length of its periods; None if its rows do not show it."""
        hours, times = self.rows["hours"].max(), self.rows.index
        step = pd.Timedelta(hours=hours).round("min") if hours > 0 else stamp_step(times)
        if step is None or step < pd.Timedelta(hours=23):
            return step
        # A row for the same hour of each day is no daily mean.
        return DAY if hours > 0 or (step <= DAY and (times.hour == 0).all()) else None

    @property
    def unit(self) -> str | None:
        """That of its first row."""
        return self.rows["unit"].iloc[0] if self.rows["unit"].notna().iloc[0] else None

    def with_terms(self, **terms: str | None) -> "Stated":
        """With this unit or stamp in the rows that state none."""
        return self._replace(rows=filled(self.rows, terms))

    def scaled(self, factor: np.ndarray) -> "Stated":
        """The amounts times a factor for each row."""
        rows, amounts = self.rows.copy(), [*self.levels, "capacity", "bid"]
        rows[amounts] = rows[amounts].to_numpy(float) * factor[:, np.newaxis]
        if self.distribution is None:
            return self._replace(rows=rows)
        forecast = self.distribution[rows["row"].to_numpy()].scale(factor)
        return self._replace(rows=rows.assign(row=np.arange(len(rows))), distribution=forecast)


def filled(rows: pd.DataFrame, terms: dict[str, Any]) -> pd.DataFrame:
    """The `terms` in place of missing values, as objects."""
    known = {name: rows[name].where(rows[name].notna(), term) for name, term in terms.items()}
    return rows.assign(**known)


def stated_forecast(made: Forecast, like: Stated | None = None) -> Stated:
    """A job's forecast, with any total after the farms, and on the clock of `like`."""
    settings, (parts, facts) = made._settings, zip(*made._described(), strict=True)
    rows = pd.concat([*facts[:-1], facts[-1].assign(bid=getattr(made.bid, "values", np.nan))])
    rows = rows.rename(columns={"wind_speed": "wind"})
    rows = rows.assign(unit=unit_in(settings.target), stamp=settings.header_stamp)
    if made.unit:
        rows = rows.assign(unit=made.unit, stamp="start", hours=made._periods(rows.index).hours)
    if like is not None and like.rows.index.tz is not None:
        rows = rows.tz_convert(like.rows.index.tz)
    return Stated.exact(joined(parts), rows, made=made, zone=settings.zone)
