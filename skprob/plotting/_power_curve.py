"""Measured power against the wind, with the measurements that were flagged."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.containers import as_pandas
from skprob._data.time import check_same_clock, row_times, time_columns
from skprob._data.validation import FloatArray, as_floats, check_same_order
from skprob._runtime.warnings import held_warnings
from skprob.plotting._axes import Axes, get_axes, legend_label, make_legend, plain
from skprob.preprocessing import WindFeatures, flag_measurements

_STYLES = (("#CC79A7", "X"), ("#0072B2", "s"), ("#D55E00", "v"), ("#009E73", "o"))


def plot_power_curve(
    power: Any, wind: Any, flags: Any = None, *, capacity: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw power against wind speed, with a colour for each kind of bad measurement.

    A value far out of range is drawn at the edge, so that it does not squeeze the rest.

    Parameters
    ----------
    power, wind, capacity
        As in :func:`~skprob.preprocessing.flag_measurements`. Of a table's winds, the one that
        follows the power most closely is drawn. Only times that have both are drawn.
    flags : DataFrame, optional
        A column of booleans for each kind. By default, those of `flag_measurements`.
    ax : matplotlib.axes.Axes, optional

    See Also
    --------
    skprob.preprocessing.flag_measurements : Finds the bad measurements.

    Examples
    --------
    >>> from skprob.datasets import make_wind_farms
    >>> from skprob.plotting import plot_power_curve
    >>> X, y = make_wind_farms(n_days=60, curtailment=0.2, return_X_y=True, random_state=0)
    >>> ax = plot_power_curve(y, X)
    """
    power, wind = as_pandas(power), as_pandas(wind)
    if flags is None:
        flags = flag_measurements(power, wind, capacity=capacity)
    measured = _as_series(power, "power")
    check_same_order(flags, power.index if isinstance(power, pd.Series) else None, "flags")
    flags = pd.DataFrame(as_pandas(flags)).astype(bool)
    if len(flags) != len(measured):
        raise ValueError(f"flags has {len(flags)} rows, but power has {len(measured)}.")
    speeds = _on_rows_of(measured, _speeds(wind))
    values = measured.to_numpy()
    closeness = speeds.rank().corrwith(pd.Series(values).rank()) if speeds.shape[1] > 1 else None
    name = speeds.columns[0] if closeness is None else closeness.fillna(-1).idxmax()
    speed, sound = speeds[name].to_numpy(), ~flags.any(axis=1).to_numpy()
    values = _within_view(values, sound)

    ax = get_axes(ax, figsize=(7, 4.5))
    opacity = float(np.clip(2000 / max(len(values), 1), 0.1, 0.6))
    dots: dict[str, Any] = {"linewidths": 0, "rasterized": True}
    label = f"not flagged ({np.count_nonzero(sound & ~np.isnan(values)):,})"
    ax.scatter(speed[sound], values[sound], 6, "0.45", alpha=opacity, label=label, **dots)
    for (kind, column), (colour, marker) in zip(flags.items(), cycle(_STYLES)):
        if (rows := column.to_numpy()).any():
            label = legend_label(f"{str(kind).replace('_of_', ' of ')} ({rows.sum():,})")
            size = 40 if rows.sum() < 20 else 12
            ax.scatter(speed[rows], values[rows], size, colour, marker=marker, label=label, **dots)
    ax.set_xlabel(plain(name or "Wind speed"))
    ax.set_ylabel(plain(measured.name or "Power"))
    for handle in make_legend(ax, fontsize="small", loc="best").legend_handles:
        handle.set(alpha=1, sizes=[25])
    return ax


def _as_series(data: Any, name: str) -> pd.Series:
    """One column of numbers, on its times if it has any."""
    times = row_times(data) if isinstance(data, pd.Series | pd.DataFrame) else None
    if isinstance(data, pd.DataFrame):
        data = data.drop(columns=data.columns[time_columns(data)]).squeeze(axis=1)
    values = as_floats(data, name)
    if values.ndim != 1:
        raise ValueError(f"{name} must be one column, but has the shape {values.shape}.")
    return pd.Series(values, times, name=getattr(data, "name", None))


def _speeds(wind: Any) -> pd.DataFrame:
    if not isinstance(wind, pd.DataFrame) or wind.select_dtypes("number").shape[1] < 2:
        speed = _as_series(wind, "wind")
        return speed.to_frame(speed.name or "")
    with held_warnings():
        features = WindFeatures().fit_transform(wind.select_dtypes("number").reset_index(drop=True))
    speeds = pd.DataFrame(features).filter(regex="^wind_speed")
    times = row_times(wind)
    return speeds if times is None else speeds.set_axis(times)


def _on_rows_of(measured: pd.Series, speeds: pd.DataFrame) -> pd.DataFrame:
    times, own = measured.index, speeds.index
    if isinstance(times, pd.DatetimeIndex) and isinstance(own, pd.DatetimeIndex):
        check_same_clock(times, own, "power and wind")
        if not own.equals(times):
            speeds = speeds.groupby(level=0).mean().reindex(times)
    if len(speeds) != len(times):
        raise ValueError(f"wind has {len(speeds)} rows, but power has {len(times)}.")
    return speeds.reset_index(drop=True)


def _within_view(values: FloatArray, sound: FloatArray) -> FloatArray:
    shown = values[sound & np.isfinite(values)]
    if not len(shown) or not np.ptp(shown):
        return values
    margin = 0.15 * np.ptp(shown)
    return np.clip(values, min(shown.min(), 0) - margin, shown.max() + margin)
