"""What a job or a report was told of units, periods and the market's rules."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from skprob._data.periods import check_period
from skprob._data.time import duration_seconds
from skprob._data.units import STAMPS, check_unit
from skprob._data.validation import check_choice, check_non_negative
from skprob._runtime.pickling import VersionedPickle

_PRICE_READING = (
    *("columns", "timezone", "stamp", "auction", "area", "date_order", "decimal"),
    *("missing", "encoding", "separator", "sheet", "member", "repeated_hour"),
)


@dataclass
class Market(VersionedPickle):
    """The keywords of `Job` by these names. They are stored, so a new field needs a default."""

    unit: str | None = None
    stamp: str | None = None
    period: Any = None
    market_unit: str | None = None
    settlement: str | None = None
    price_effect: float = 0
    max_deviation: float | None = None
    risk_aversion: float = 0
    price_delay: Any = "1h"
    price_reading: dict[str, Any] = field(default_factory=dict)
    has_prices: bool = False
    """Whether the first meter came with prices."""

    def __post_init__(self) -> None:
        for name in ("unit", "market_unit"):
            if (unit := getattr(self, name)) is not None:
                setattr(self, name, check_unit(unit, name))
        check_choice(self.stamp, "stamp", [None, *STAMPS])
        check_choice(self.settlement, "settlement", [None, "single", "dual"])
        check_non_negative(self.price_effect, "price_effect")
        check_non_negative(self.risk_aversion, "risk_aversion")
        if self.max_deviation is not None:
            check_non_negative(self.max_deviation, "max_deviation", allow_infinity=True)
        if self.period is not None:
            self.period = _as_text(check_period(self.period, "period").total_seconds())
        self.price_delay = _as_text(duration_seconds(self.price_delay, "price_delay"))

    @property
    def is_stated(self) -> bool:
        """Whether rows are periods with a unit, and not just the meter's values on its stamps."""
        return self.has_prices or any((self.unit, self.stamp, self.period, self.market_unit))

    @property
    def step(self) -> pd.Timedelta | None:
        """The length of the market's periods, if it was given."""
        return None if self.period is None else pd.Timedelta(self.period)

    def delivered_in(self, period: Any, unit: str | None) -> Self:
        """The same market with other periods or another unit, as far as they are given."""
        return replace(
            self,
            period=self.period if period is None else period,
            market_unit=self.market_unit if unit is None else unit,
        )


def _as_text(seconds: float) -> str:
    return f"{seconds / 60:.10g}min" if seconds % 3600 else f"{seconds / 3600:.10g}h"


def split_price_reading(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of `read_prices`, which are given like ``price_timezone``, and the others."""
    names = {f"price_{name}": name for name in _PRICE_READING}
    own = {
        names[name]: str(value) if name == "price_timezone" else value
        for name, value in options.items()
        if name in names and value is not None
    }
    return own, {name: value for name, value in options.items() if name not in names}
