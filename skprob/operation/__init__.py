"""A farm as it is run: its capacity, its drift, its latest measurements and its neighbours."""

from skprob.operation._capacity import CapacityForecaster
from skprob.operation._fleet import Fleet as Fleet
from skprob.operation._fleet import Group as Group
from skprob.operation._fleet import as_lender as as_lender
from skprob.operation._fleet import fit_alone as fit_alone
from skprob.operation._intraday import IntradayForecaster
from skprob.operation._pooled import PooledForecaster
from skprob.operation._portfolio import PortfolioForecaster
from skprob.operation._tracking import TrackingForecaster
from skprob.operation._wind_farm import WindFarmForecaster

__all__ = [
    "CapacityForecaster",
    "IntradayForecaster",
    "PooledForecaster",
    "PortfolioForecaster",
    "TrackingForecaster",
    "WindFarmForecaster",
]
