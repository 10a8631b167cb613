"""`flag_measurements`: its input, and the order in which the kinds of fault are sought."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skprob._data.containers import as_pandas
from skprob._data.time import check_same_clock, row_hours, row_times, time_columns
from skprob._data.validation import FloatArray, as_floats, check_same_order
from skprob._data.winds import find_winds, hub_winds
from skprob.preprocessing._flags._curve import PowerCurve, blend_speeds
from skprob.preprocessing._flags._events import find_held, find_patterns, find_stops
from skprob.preprocessing._flags._meter import Meter

KINDS = ("out_of_range", "frozen", "stopped", "curtailed")
_MARGIN = 0.05  # Of capacity. Idle turbines draw power, and cold air gives more than the nameplate.
_LONGEST_WIND_STEP = 6.0  # Hours.


def flag_measurements(power: Any, wind: Any = None, *, capacity: Any = None) -> pd.DataFrame:
    """Find frozen meters, stops in good wind, curtailment and values out of range.

    The farm's own history sets what counts as unusual, so the unit, the time step and the
    rounding of the meter need not be given. The flags are cautious: a poor weather forecast is
    no bad measurement. See the :doc:`guide </bad-measurements>`.

    Parameters
    ----------
    power : Series or array-like of shape (n,)
        One farm's measurements, in any order, with NaN where there is none. A table with times
        and one column of numbers will do. Rows without times count as consecutive hours.
    wind : Series, array-like or DataFrame, optional
        Measured or forecast wind speed, or a table whose winds :class:`WindFeatures` would
        recognise. Wind at other times than `power` is interpolated. Without it, only long
        stops and long plateaus are found.
    capacity : float or array-like of shape (n,), optional
        In the unit of `power`; for each row if it changes. By default, about the highest power.

    Returns
    -------
    DataFrame
        Booleans on the index of `power`. A row has at most one flag, and a missing one has none.

        - ``out_of_range``: more than 5 % of capacity below zero or above capacity. With no
          `capacity`, the upper limit is twice the usual highest power.
        - ``frozen``: one value, a flicker between two, or a straight line, for longer than chance
          explains.
        - ``stopped``: no output in good wind, or for three days. A storm shutdown is not
          flagged, since a forecaster should learn it.
        - ``curtailed``: held on a plateau below full output, by a set-point or by an outage
          of part of the farm.

    See Also
    --------
    skprob.plotting.plot_power_curve : Shows the flags.
    skprob.CapacityForecaster : For outages and limits that are known.

    Examples
    --------
    >>> from skprob.datasets import make_wind_farms
    >>> from skprob.preprocessing import flag_measurements
    >>> X, y = make_wind_farms(n_days=60, return_X_y=True, random_state=0)
    >>> y.iloc[100:112] = 0.437
    >>> y.iloc[500] = -999
    >>> flag_measurements(y, X, capacity=1).sum().to_dict()
    {'out_of_range': 1, 'frozen': 12, 'stopped': 0, 'curtailed': 0}
    """
    power = as_pandas(power)
    values = _one_column(power)
    index = power.index if isinstance(power, pd.Series | pd.DataFrame) else None
    hours = row_hours(values if index is None else power)
    speeds = None if wind is None else _speeds(as_pandas(wind), power, hours)
    sizes = _capacities(capacity, values, index)
    flags = pd.DataFrame(False, pd.RangeIndex(len(values)) if index is None else index, KINDS)

    largest = np.nanmax(sizes, initial=0)
    highest = 2 * sizes if capacity is None else sizes + _MARGIN * largest
    wrong = np.isinf(values) | (values < -_MARGIN * largest) | (values > highest)
    flags["out_of_range"] = wrong
    usable = np.flatnonzero(~np.isnan(values) & ~wrong & (sizes > 0))
    rows, place = _each_time_once(usable, hours, values)
    if len(rows) < 2:
        return flags

    made_up, steady = find_patterns(Meter(hours[rows], values[rows], sizes[rows]))
    meter = Meter(hours[rows], steady, sizes[rows])
    speed = None if speeds is None else blend_speeds(speeds[rows], meter.share)
    curve = PowerCurve(speed, meter.share, ~meter.is_idle)
    frozen, curtailed = find_held(meter, curve)
    stopped, curtailed = find_stops(meter, curve) & ~made_up, curtailed & ~made_up
    found = {"frozen": frozen | made_up, "stopped": stopped, "curtailed": curtailed}
    for kind, flagged in found.items():
        flags.iloc[usable, KINDS.index(kind)] = flagged[place]
    return flags


def _one_column(power: Any) -> FloatArray:
    if isinstance(power, pd.DataFrame):
        power = power.drop(columns=power.columns[time_columns(power)])
    values = as_floats(power, "power")
    if values.ndim != 1 and values.shape[1:] != (1,):
        raise ValueError(
            f"power must be one farm's measurements, but has the shape {values.shape}. "
            "Flag one column at a time."
        )
    return values.ravel()


def _capacities(capacity: Any, values: FloatArray, index: pd.Index | None) -> FloatArray:
    if capacity is None:
        # Each value counts once, so that a common mark such as 9999 does not pass for the top.
        distinct = np.unique(values[np.isfinite(values) & (values > 0)])
        top = np.quantile(distinct, 0.99, method="lower") if len(distinct) else 1.0
        return np.full(len(values), top)
    check_same_order(capacity, index, "capacity")
    sizes = as_floats(capacity, "capacity")
    if sizes.shape not in ((), values.shape):
        raise ValueError(
            f"capacity must be a number, or one for each of the {len(values)} measurements; "
            f"got the shape {sizes.shape}."
        )
    if np.any(sizes < 0) or np.isinf(sizes).any() or (sizes.size and not np.any(sizes > 0)):
        raise ValueError("capacity must be finite, never negative, and above zero at some time.")
    return np.where(np.isnan(sizes), np.nanmax(sizes, initial=0), sizes) * np.ones(len(values))


def _speeds(wind: Any, power: Any, hours: FloatArray) -> FloatArray:
    """A column for each wind's speed, at the rows of `power`."""
    if isinstance(wind, pd.DataFrame):
        table = wind.rename(columns=str)
        columns = [each.read(table)[0] for each in hub_winds(find_winds(list(table.columns)))]
        numbers = table.select_dtypes("number")
        if not columns and numbers.shape[1] != 1:
            raise ValueError(
                f"None of the columns {list(table.columns)[:12]} is named like a wind, as "
                "'wind_speed' or 'u100' and 'v100' are. Pass the column of speeds alone."
            )
        speeds = np.array(columns).T if columns else as_floats(numbers, "wind")
    else:
        speeds = as_floats(wind, "wind")
        speeds = speeds[:, None] if speeds.ndim == 1 else speeds
    if speeds.ndim != 2 or np.any(speeds < 0) or np.isinf(speeds).any():
        raise ValueError(
            "wind must hold a finite speed of zero or more for each time. Replace marks for "
            "missing values with NaN, and give components as a table with 'u' and 'v'."
        )
    times, own = (
        row_times(each) if isinstance(each, pd.Series | pd.DataFrame) else None
        for each in (power, wind)
    )
    if times is not None and own is not None:
        check_same_clock(times, own, "power and wind")
        return speeds if np.array_equal(row_hours(wind), hours) else _at(hours, wind, speeds)
    if len(speeds) != len(hours):
        raise ValueError(
            f"power has {len(hours)} rows and wind has {len(speeds)}. Give both the same rows, "
            "or give both timestamps."
        )
    check_same_order(wind, power.index if isinstance(power, pd.Series) else None, "wind")
    return speeds


def _at(hours: FloatArray, wind: Any, speeds: FloatArray) -> FloatArray:
    """Speeds interpolated to `hours`. Those of one time, as from several runs, are averaged."""
    result = np.full((len(hours), speeds.shape[1]), np.nan)
    for place, column in pd.DataFrame(speeds).groupby(row_hours(wind)).mean().items():
        known = column.dropna()
        if len(known):
            stamps = np.r_[-np.inf, known.index, np.inf]
            after, before = np.searchsorted(stamps, hours), np.searchsorted(stamps, hours, "right")
            near = stamps[after] - stamps[before - 1] <= _LONGEST_WIND_STEP
            result[near, place] = np.interp(hours[near], known.index, known)
    if len(hours) and np.isnan(result).all():
        raise ValueError("wind has no values at the times of power. Give wind for the same period.")
    return result


def _each_time_once(
    usable: NDArray, hours: FloatArray, values: FloatArray
) -> tuple[NDArray, NDArray]:
    """A row for each time, in order, and the place among them of each usable row."""
    _, first, place = np.unique(hours[usable], return_index=True, return_inverse=True)
    rows = usable[first]
    clashes = np.count_nonzero(values[rows][place] != values[usable])
    # Local times repeat an hour each autumn.
    if clashes > max(12, 0.001 * len(usable)):
        raise ValueError(
            f"power has different values for the same time in {clashes} rows. Flag one farm at "
            "a time, as in table.groupby('site')."
        )
    return rows, place
