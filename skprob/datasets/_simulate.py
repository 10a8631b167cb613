"""Simulated wind farms with imperfect weather forecasts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import lfilter
from sklearn.utils import Bunch, check_scalar

from skprob._data.sites import EARTH_RADIUS, site_distances
from skprob._data.validation import Seed, check_memory, check_rng
from skprob.datasets._operation import draw_operation

_CENTRE = (52.0, 10.0)  # Degrees north and east.
_CUT_IN, _RATED = 2.7, 12.5  # m/s
_PREVAILING = 2.5 + 1j  # Winds are complex numbers, u + iv, in m/s.
_WEATHER_SIZE = 600.0  # km


def make_wind_farms(
    n_farms: int = 1,
    *,
    n_days: int = 365,
    n_weather_models: int = 1,
    horizon: int = 24,
    capacity: float | Sequence[float] | str = 1.0,
    area_km: float = 200.0,
    correlation_km: float = 100.0,
    drift: float = 0.0,
    outages: float = 0.0,
    curtailment: float = 0.0,
    growth: float = 0.0,
    storm_shutdown: float | None = None,
    last_power: bool = False,
    return_X_y: bool = False,
    random_state: Seed = None,
) -> Bunch | tuple[pd.DataFrame, pd.Series | pd.DataFrame]:
    """Simulate the hourly power of wind farms, and weather forecasts for them.

    The true wind is a Gaussian field in space and time. A farm turns it into power by a curve
    that is exactly zero in about a tenth of the hours and at capacity in nearly as many. The
    forecasts miss a daily cycle and each farm's exposure and wakes. Their errors grow with lead
    time, last for hours, are alike at nearby farms and are partly shared by the weather models.

    Parameters
    ----------
    n_farms : int, default=1
        The farms are called ``farm1``, ``farm2`` and so on.
    n_days : int, default=365
        Days of hourly rows, from 01:00 UTC on 1 January 2023.
    n_weather_models : int, default=1
        The models are called ``nwp1``, ``nwp2`` and so on, best first. Those with odd numbers
        are at their best in light wind, the others in strong wind.
    horizon : int, default=24
        A run is issued every `horizon` hours, with leads of 1 to `horizon` hours.
    capacity : float, sequence of float or "random", default=1.0
        Of every farm or of each; "random" draws 10 to 100 MW. Power is in the same unit, so by
        default it is a share of capacity.
    area_km : float, default=200.0
        Side of the square over which the farms are scattered, at most 5,000 km.
    correlation_km : float, default=100.0
        Distance at which the correlation of the forecasts' errors has fallen to 1/e.
    drift : float, default=0.0
        A bias in forecast speed that grows steadily from nothing: with 0.3 the last forecasts
        are 30 % too strong.
    outages : float, default=0.0
        The share of the time in outages, which last 36 hours on average. Half of them stop the
        farm, and the others a quarter or a half of it.
    curtailment : float, default=0.0
        The share of the time under a set-point of 20 to 70 % of the installed capacity, in spells
        of 12 hours on average. It holds the power down only when there is wind enough.
    growth : float, default=0.0
        The farms grow to `capacity` in four equal stages: with 0.5 they end 50 % larger than
        they began.
    storm_shutdown : float, optional
        The wind speed in m/s at which a farm stops, until the wind is 15 % below it. The wind
        passes 20 m/s in about 40 hours of a year.
    last_power : bool, default=False
        Add a column ``last_power``: what was measured when the row's run was issued.
    return_X_y : bool, default=False
        Return ``(X, y)`` instead of a Bunch.
    random_state : int, RandomState or Generator, optional

    Returns
    -------
    Bunch
        X : DataFrame
            Forecast ``u10``, ``v10``, ``u100`` and ``v100`` in m/s, and ``lead_hours``. Several
            models add a prefix and several farms a suffix, as in ``nwp2_u100_farm3``.
        y : Series or DataFrame
            Power: a Series for one farm, otherwise a column for each.
        sites : DataFrame
            ``latitude``, ``longitude`` and ``capacity`` by farm.
        columns : dict
            Each farm's columns of `X`, with ``lead_hours``.
        weather_models : dict
            Each weather model's columns of `X`.
        issue_time : Series
            When each row's run was issued.
        power_forecast : DataFrame
            Raw point forecasts, the power curve at the forecast speed: a column for each
            model and farm, such as ``nwp1`` or ``nwp1_farm3``.
        installed, available, limit, possible_power : Series or DataFrame
            The truth behind `y`, in its shape and unit: the capacity built so far; what outages
            leave of it; the set-point, or NaN; and the power that the installed capacity would
            have given with no outage or set-point.

    See Also
    --------
    load_gefcom2014 : Real farms.

    Notes
    -----
    For one `random_state`, the weather is the same whatever befalls the farms.

    Examples
    --------
    >>> from skprob.datasets import make_wind_farms
    >>> X, y = make_wind_farms(n_days=30, return_X_y=True, random_state=0)
    >>> list(X.columns)
    ['u10', 'v10', 'u100', 'v100', 'lead_hours']
    >>> portfolio = make_wind_farms(3, n_days=30, capacity="random", random_state=0)
    >>> portfolio.y.shape
    (720, 3)
    >>> portfolio.columns["farm2"]
    ['u10_farm2', 'v10_farm2', 'u100_farm2', 'v100_farm2', 'lead_hours']
    """
    counts = {"n_farms": n_farms, "n_days": n_days, "n_weather_models": n_weather_models}
    for name, count in (counts | {"horizon": horizon}).items():
        check_scalar(count, name, (int, np.integer), min_val=1)
    if not (0 < area_km <= 5000 and correlation_km > 0 and drift > -1):
        raise ValueError(
            "area_km must be above 0 and at most 5000, correlation_km above 0 and drift above -1; "
            f"got {area_km}, {correlation_km} and {drift}."
        )
    n_hours = 24 * n_days
    values_per_farm = n_hours * (5 * n_weather_models + 10) + 4 * n_farms
    check_memory((n_farms, values_per_farm), "Ask for fewer farms, days or weather models.")

    rng = check_rng(random_state)
    sites = _scatter_sites(n_farms, area_km, capacity, rng)
    distance = site_distances(sites)
    weather, errors = _Field(distance / _WEATHER_SIZE, rng), _Field(distance / correlation_km, rng)

    # Hour 0 comes before the first row: it is when the first run is issued.
    wind = _PREVAILING + 5.3 * weather.draw(n_hours + 1, memory=30, smooth=2)
    speed = _speed_at_turbines(wind, errors, rng)
    wind, hour = wind[1:], np.arange(1, n_hours + 1)
    lead = (hour - 1) % horizon + 1
    shared_error = errors.draw(n_hours, memory=6)
    bias = 1 + drift * hour[:, None] / n_hours
    # The night's stable air has more shear, and the wind backs towards the ground.
    to_10m = np.exp(0.1j) * 0.1 ** (0.16 + 0.05 * np.cos(2 * np.pi * hour[:, None] / 24))

    farms = list(sites.index)
    suffixes = [f"_{farm}" for farm in farms] if n_farms > 1 else [""]
    X: dict[str, np.ndarray] = {}
    raw, weather_models = {}, {}
    columns: dict[str, list[str]] = {farm: [] for farm in farms}
    for rank in range(n_weather_models):
        model = f"nwp{rank + 1}"
        error = 0.6 * shared_error + 0.8 * errors.draw(n_hours, memory=6)
        at_100m = bias * (wind + _error_size(rank, lead, np.abs(wind)) * error)
        at_10m = at_100m * to_10m * np.exp(0.04 * rng.standard_normal(wind.shape))
        parts = {"u10": at_10m.real, "v10": at_10m.imag, "u100": at_100m.real, "v100": at_100m.imag}
        curve = _power_curve(np.abs(at_100m)) * sites["capacity"].to_numpy()
        prefix = f"{model}_" if n_weather_models > 1 else ""
        names: list[str] = []
        for position, (farm, suffix) in enumerate(zip(farms, suffixes, strict=True)):
            own = {prefix + part + suffix: values[:, position] for part, values in parts.items()}
            X |= own
            names += own
            columns[farm] += own
            raw[model + suffix] = curve[:, position]
        weather_models[model] = names
    X["lead_hours"] = lead
    # Drawn last, so that the weather does not depend on it.
    state = draw_operation(
        speed,
        rng,
        outages=outages,
        curtailment=curtailment,
        growth=growth,
        storm_shutdown=storm_shutdown,
    )
    share, sizes = _power_curve(speed), sites["capacity"].to_numpy()
    power = state.apply(share) * sizes
    for position, (farm, suffix) in enumerate(zip(farms, suffixes, strict=True)):
        columns[farm].append("lead_hours")
        if last_power:
            X["last_power" + suffix] = power[hour - lead, position]
            columns[farm].append("last_power" + suffix)

    index = pd.date_range("2023-01-01 01:00", periods=n_hours, freq="h", tz="UTC", name="time")

    def by_farm(values: NDArray) -> pd.Series | pd.DataFrame:
        table = pd.DataFrame(values[1:], index, farms)
        return table if n_farms > 1 else table[farms[0]]

    data = Bunch(
        X=pd.DataFrame(X, index),
        y=by_farm(power),
        sites=sites,
        columns=columns,
        weather_models=weather_models,
        issue_time=pd.Series(index - pd.to_timedelta(lead, unit="h"), index, name="issue_time"),
        power_forecast=pd.DataFrame(raw, index),
        installed=by_farm(state.installed * sizes),
        available=by_farm(state.available * sizes),
        limit=by_farm(state.limit * sizes),
        possible_power=by_farm(share * state.running * state.installed * sizes),
    )
    return (data.X, data.y) if return_X_y else data


class _Field:
    """Complex Gaussian noise whose correlation between sites is ``exp(-distance)``."""

    def __init__(self, distance: NDArray, rng: np.random.Generator) -> None:
        self.factor = np.linalg.cholesky(np.exp(-distance) + 1e-9 * np.eye(len(distance)))
        self.rng = rng

    def draw(self, n_hours: int, memory: float, smooth: float = 0.5) -> NDArray:
        """Hours by sites, with unit variance in each part; the time scales are in hours."""
        slow, fast = np.exp(-1 / memory), np.exp(-1 / smooth)
        variance = (1 + slow * fast) / ((1 - slow * fast) * (1 - slow**2) * (1 - fast**2))
        warm_up = int(5 * memory)
        noise = self.rng.standard_normal((2, len(self.factor), warm_up + n_hours))
        series = lfilter([variance**-0.5], [1, -(slow + fast), slow * fast], noise)
        real, imaginary = self.factor @ series[..., warm_up:]
        return (real + 1j * imaginary).T


def _scatter_sites(
    n_farms: int, area_km: float, capacity: float | Sequence[float] | str, rng: np.random.Generator
) -> pd.DataFrame:
    north, east = np.degrees(rng.uniform(-0.5, 0.5, (2, n_farms)) * area_km / EARTH_RADIUS)
    # Always drawn, so that the choice of capacity leaves the weather as it is.
    drawn = np.round(10 ** rng.uniform(1, 2, n_farms))
    sizes = drawn if isinstance(capacity, str) and capacity == "random" else np.asarray(capacity)
    if (
        sizes.dtype.kind not in "iuf"
        or sizes.shape not in ((), (n_farms,))
        or not np.all(np.isfinite(sizes) & (sizes > 0))
    ):
        raise ValueError(
            f"capacity must be a number above zero, {n_farms} of them or 'random': {capacity!r}."
        )
    latitude = _CENTRE[0] + north
    return pd.DataFrame(
        {
            "latitude": latitude,
            "longitude": _CENTRE[1] + east / np.cos(np.radians(latitude)),
            "capacity": sizes * np.ones(n_farms),
        },
        index=pd.Index([f"farm{number + 1}" for number in range(n_farms)], name="site"),
    )


def _speed_at_turbines(wind: NDArray, field: _Field, rng: np.random.Generator) -> NDArray:
    """The speed that the turbines feel, with what the weather models do not know."""
    n_hours, n_farms = wind.shape
    exposure = 1 + 0.04 * field.factor @ rng.standard_normal(n_farms)
    wakes = 1 + 0.03 * np.cos(2 * np.angle(wind) + rng.uniform(0, 2 * np.pi, n_farms))
    daily_cycle = 1 + 0.07 * np.cos(2 * np.pi * (np.arange(n_hours)[:, None] - 2) / 24)
    turbulence = 1 + 0.04 * rng.standard_normal(wind.shape)
    return np.abs(wind) * exposure * wakes * daily_cycle * turbulence


def _power_curve(speed: NDArray) -> NDArray:
    rise = np.clip((speed - _CUT_IN) / (_RATED - _CUT_IN), 0, 1)
    return np.minimum(rise**2 * (3 - 2 * rise), 1)


def _error_size(rank: int, lead: NDArray, speed: NDArray) -> NDArray:
    """Standard deviation in m/s of each component of a weather model's error."""
    by_lead = 0.7 + 0.2 * rank + 0.6 * np.sqrt(lead[:, None] / 24)
    return by_lead * (1 + (-1) ** rank * 0.25 * np.tanh((speed - 7.5) / 3))
