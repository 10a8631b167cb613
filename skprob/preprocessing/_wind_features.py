"""Features for wind power models from forecast wind."""

import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skprob._pickling import VersionedPickle
from skprob._tables import Table, check_table, column_positions
from skprob._validation import check_choice
from skprob.preprocessing._timeline import HOUR, RowTimes, Timeline, find_time, listed, typical_step
from skprob.preprocessing._winds import (
    choose_main,
    describe_wind,
    find_winds,
    hub_winds,
    warn_of_radians,
)

_CALM = 0.1  # Floor on speeds in the shear, which is a ratio.
# The axes of a main wind's components, as the unit vectors (east, north) that they point along.
_AXES = {"u": (1, 0), "v": (0, 1), "ne": (0.5**0.5, 0.5**0.5), "se": (0.5**0.5, -(0.5**0.5))}

Features = Iterator[tuple[str, NDArray]]


class WindFeatures(VersionedPickle, TransformerMixin, BaseEstimator):
    """Turn forecast wind into features for a power model.

    Every wind gives its speed and direction, and every two adjacent heights of one *source* (a
    site or a weather model) their shear exponent and veer. Several sources give the average and
    spread of their speeds. If the rows have times, the `main` winds give earlier and later
    speeds, they and the average give centred means and standard deviations, and the hour of the
    day is added. The winds' own columns are replaced; other columns pass through.

    Winds are found by names such as ``u100`` and ``v100``, ``U10``, ``nwp1_u``, ``u100_zone3``,
    ``wind_speed_100m``, ``wind_direction_100m`` or ``ws [m/s]``. Directions are in degrees
    clockwise from north, where the wind comes from.

    Neighbours in time are found by timestamp among the rows given to `transform`, so give it a
    whole run at once. At an edge or a gap the nearest value is held. A missing wind makes only
    its own row's features NaN, and is a gap to the other rows.

    Parameters
    ----------
    winds : dict, optional
        Winds whose names are not ordinary, as ``{source: columns}`` or, for several heights,
        ``{source: [columns, ...]}``. Each ``columns`` maps ``"u"`` and ``"v"``, or ``"speed"``
        and ``"direction"`` (or ``"direction_towards"``), to a column's name or position, and
        may have a ``"height"``: ``{"mast": {"speed": "FF", "direction": "DD", "height": 80}}``.
    main : "auto", "all", str or list of str, default="auto"
        The winds that get features from other times, each named by its source, by one of its
        columns or as in `winds_`. Of a source, the height nearest 100 m is taken. "auto" takes
        the source with no name, or else those with the most heights, unless they are over four.
    time : str or int, optional
        The column or index level with the time for which a row is valid. By default a
        ``DatetimeIndex``, or else the only datetime column, or the one called ``time``. Text
        must be in ISO 8601.
    groups : str, int or list, optional
        Columns or index levels that tell apart the runs or sites of a long table, such as
        ``["site", "issue_time"]``. They are left out of the output, as datetime columns are.
    passthrough : str, int or list, optional
        Columns to keep, although they are in `groups` or are named like a wind.
    lags : sequence of float, default=(1, 2, 3)
        Hours before and after at which to take the speed.
    windows : sequence of float, default=(3, 7, 13)
        Widths in hours of the centred windows.
    step : float, optional
        Hours between rows; rows over 1.5 steps apart have a gap between them. By default it is
        learned for each main wind.
    direction : {"components", "sincos", "degrees"}, default="components"
        A direction as the wind's u and v, as its sine and cosine, or as degrees. With
        components, a main wind also gives those towards the north-east and south-east, since
        trees split along one axis at a time, and all four at the longest of the `lags`.
    hour_harmonics : int, default=1
        Sine and cosine pairs for the hour of the day. Times with a zone count in UTC, which
        follows the sun through a clock change.

    Attributes
    ----------
    winds_ : dict
        The columns that were read, by role, for each wind.
    main_ : list of str
        The keys of `winds_` that are main winds.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    Examples
    --------
    >>> import pandas as pd
    >>> from skprob.preprocessing import WindFeatures
    >>> X = pd.DataFrame(
    ...     {"u100": [3.0, 6.0, 0.0], "v100": [4.0, 8.0, -7.0]},
    ...     index=pd.date_range("2024-01-01", periods=3, freq="h"),
    ... )
    >>> features = WindFeatures(lags=[1], direction="degrees").fit_transform(X)
    >>> features.iloc[1, :4].round(1)
    wind_speed_100m               10.0
    wind_direction_100m          216.9
    wind_speed_100m_1h_before      5.0
    wind_speed_100m_1h_after       7.0
    Name: 2024-01-01 01:00:00, dtype: float64
    """

    def __init__(
        self,
        *,
        winds: Mapping[str, Any] | None = None,
        main: str | Sequence[str] = "auto",
        time: str | int | None = None,
        groups: str | int | Sequence[str | int] | None = None,
        passthrough: str | int | Sequence[str | int] | None = None,
        lags: Sequence[float] = (1, 2, 3),
        windows: Sequence[float] = (3, 7, 13),
        step: float | None = None,
        direction: str = "components",
        hour_harmonics: int = 1,
    ) -> None:
        self.winds = winds
        self.main = main
        self.time = time
        self.groups = groups
        self.passthrough = passthrough
        self.lags = lags
        self.windows = windows
        self.step = step
        self.direction = direction
        self.hour_harmonics = hour_harmonics

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Find the winds and the times in `X`; `y` is ignored."""
        self.fit_transform(X)
        return self

    def fit_transform(self, X: ArrayLike, y: object = None) -> pd.DataFrame | NDArray:
        """Fit, and return the features of `X`."""
        self._check_parameters()
        given = check_table(self, X, reset=True)
        numbered = [f"x{position}" for position in range(given.shape[1])]
        self._names_in = list(getattr(self, "feature_names_in_", numbered))
        table = self._named(given)
        self._read_layout(table, given)
        times = self._row_times(table)
        self._zoned = times is not None and times.zoned
        self._steps: dict[str, float | None] = {}
        features = self._features(table, times, learn=True)
        self._names_out = list(features.columns)
        return features if isinstance(given, pd.DataFrame) else features.to_numpy()

    def transform(self, X: ArrayLike) -> pd.DataFrame | NDArray:
        """Return the features of `X`, in its order: a DataFrame on its index, or an array."""
        check_is_fitted(self)
        given = check_table(self, X, reset=False)
        table = self._named(given)
        times = self._row_times(table)
        if times is not None and times.zoned != self._zoned:
            raise ValueError(
                f"The times had {'a' if self._zoned else 'no'} time zone in fit, unlike these, so "
                "hours of the day may not match. Give both a zone with tz_localize."
            )
        features = self._features(table, times, learn=False)
        return features if isinstance(given, pd.DataFrame) else features.to_numpy()

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray:
        """Return the names of the features: those made here, then those passed through."""
        check_is_fitted(self)
        renamed = {}
        if input_features is not None:
            given = list(np.asarray(input_features, dtype=object))
            if hasattr(self, "feature_names_in_") and given != self._names_in:
                raise ValueError("input_features is not equal to feature_names_in_")
            if len(given) != self.n_features_in_:
                raise ValueError(
                    "input_features should have length equal to number of features "
                    f"({self.n_features_in_}), got {len(given)}"
                )
            renamed = dict(zip(self._names_in, given, strict=True))
        return np.array([renamed.get(name, name) for name in self._names_out], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _check_parameters(self) -> None:
        check_choice(self.direction, "direction", ("components", "sincos", "degrees"))
        if not isinstance(self.hour_harmonics, int | np.integer) or self.hour_harmonics < 0:
            raise ValueError(f"hour_harmonics must be 0, 1, 2 ..., not {self.hour_harmonics!r}.")
        for name in ("lags", "windows", "step"):
            hours = np.array(listed(getattr(self, name)))
            if hours.dtype.kind not in "iuf" or not np.all(hours > 0):
                raise ValueError(f"{name} takes hours above zero, not {getattr(self, name)!r}.")

    def _named(self, given: Table) -> pd.DataFrame:
        table = pd.DataFrame(given).copy(deep=False)
        table.columns = self._names_in
        if table.columns.has_duplicates:
            repeated = list(table.columns[table.columns.duplicated()])
            raise ValueError(f"X has several columns called {repeated}. Rename or drop them.")
        return table

    def _read_layout(self, table: pd.DataFrame, given: Table) -> None:
        """Decide what each column is: time, group, wind or passed through."""

        def name_of(key: str | int, parameter: str = "winds") -> str:
            return self._names_in[column_positions(given, [key], parameter)[0]]

        def name_or_level(key: str | int, parameter: str) -> str:
            is_level = isinstance(key, str) and key in table.index.names
            return str(key) if is_level else name_of(key, parameter)

        self._groups = [name_or_level(key, "groups") for key in listed(self.groups)]
        if self.time is None:
            self._timed, self._time = find_time(table, self._groups)
        else:
            self._timed, self._time = True, name_or_level(self.time, "time")
        kept = {name_of(key, "passthrough") for key in listed(self.passthrough)}
        used: set[Hashable] = {self._time, *self._groups}
        used |= set(table.select_dtypes(["datetime", "datetimetz"]).columns)

        winds = [
            describe_wind(source, columns, name_of)
            for source, heights in (self.winds or {}).items()
            for columns in listed(heights)
        ]
        taken = used | kept | {column for wind in winds for column in wind.columns.values()}
        taken |= set(table.select_dtypes("category").columns)
        winds += find_winds([column for column in table.columns if column not in taken])
        self._winds = {wind.name: wind for wind in winds}
        if len(self._winds) < len(winds):
            raise ValueError("Two winds have the same source and height. Change one in winds=.")
        used |= {column for wind in winds for column in wind.columns.values()}
        self._passed = [column for column in table.columns if column in kept or column not in used]
        warn_of_radians(winds, table)
        self.winds_ = {wind.name: dict(wind.columns) for wind in winds}
        self.main_ = [wind.name for wind in choose_main(winds, listed(self.main))]

    def _row_times(self, table: pd.DataFrame) -> RowTimes | None:
        return RowTimes(table, self._time, self._groups) if self._timed else None

    def _features(self, table: pd.DataFrame, times: RowTimes | None, learn: bool) -> pd.DataFrame:
        speeds: dict[str, Any] = {}
        bearings: dict[str, Any] = {}
        for name, wind in self._winds.items():
            speeds[name], bearings[name] = wind.read(table)
        made = [*self._of_each_wind(speeds, bearings), *self._of_heights(speeds, bearings)]
        lags, windows = listed(self.lags), listed(self.windows)
        series = [(_join("wind_speed", name), speeds[name], lags, windows) for name in self.main_]
        series += [
            (*component, sorted(lags)[-1:], [])
            for name in self.main_
            for component in self._components(name, speeds[name], bearings[name])
        ]
        hubs = hub_winds(self._winds.values())
        if len(hubs) > 1:
            average, spread = _average_and_spread(np.array([speeds[wind.name] for wind in hubs]))
            made += [("wind_speed_average", average), ("wind_speed_spread", spread)]
            series.append(("wind_speed_average", average, [], windows))
        if times is not None:
            for name, values, its_lags, its_windows in series:
                made += self._of_other_times(name, values, its_lags, its_windows, times, learn)
            made += self._of_hour(times)

        passed = table[self._passed].reset_index(drop=True)
        for column in passed.select_dtypes("timedelta").columns:
            passed[column] = passed[column].dt.total_seconds() / HOUR
        block = np.array([values for _, values in made]).reshape(len(made), len(table))
        features = pd.DataFrame(block.T, columns=[name for name, _ in made], copy=False)
        features = pd.concat([features, passed], axis=1)
        features.index = table.index
        if features.columns.has_duplicates:
            raise ValueError(
                f"The features {list(features.columns[features.columns.duplicated()])} would "
                "appear twice. Rename such columns of X, or apply WindFeatures only once."
            )
        return features

    def _of_each_wind(self, speeds: Mapping[str, Any], bearings: Mapping[str, Any]) -> Features:
        for name in self._winds:
            speed, bearing = speeds[name], bearings[name]
            if speed is not None:
                yield _join("wind_speed", name), speed
            if bearing is None:
                continue
            if self.direction == "degrees":
                yield _join("wind_direction", name), (np.angle(bearing, deg=True) + 360) % 360
            elif self.direction == "components" and speed is not None:
                yield from self._components(name, speed, bearing)
            else:
                yield _join("wind_direction", name, "sin"), bearing.imag
                yield _join("wind_direction", name, "cos"), bearing.real

    def _components(self, name: str, speed: NDArray, bearing: NDArray | None) -> Features:
        if self.direction == "components" and bearing is not None:
            for axis in _AXES if name in self.main_ else ("u", "v"):
                east, north = _AXES[axis]
                along = east * bearing.imag + north * bearing.real
                yield _join("wind", axis, name), -speed * along

    def _of_heights(self, speeds: Mapping[str, Any], bearings: Mapping[str, Any]) -> Features:
        for kind, values in (("shear", speeds), ("veer", bearings)):
            levels = sorted(
                (wind.source, wind.height, values[name])
                for name, wind in self._winds.items()
                if wind.height and values[name] is not None
            )
            for (source, low, below), (other, high, above) in pairwise(levels):
                if source != other:
                    continue
                name = _join("wind", kind, f"{low:g}m_{high:g}m", source)
                if kind == "shear":
                    ratio = np.maximum(above, _CALM) / np.maximum(below, _CALM)
                    yield name, np.log(ratio) / np.log(high / low)
                else:
                    yield name, np.angle(above * below.conj(), deg=True)

    def _of_other_times(
        self,
        name: str,
        series: NDArray,
        lags: list[float],
        windows: list[float],
        times: RowTimes,
        learn: bool,
    ) -> Features:
        if not lags + windows:
            return
        rows = times.order[~np.isnan(series[times.order])]
        seconds, group, known = times.seconds[rows], times.group[rows], series[rows]
        spacing = typical_step(seconds, group)
        if learn:
            self._steps[name] = spacing if self.step is None else self.step * HOUR
        step = self._steps[name] or spacing or HOUR
        timeline = Timeline(seconds, group, step)
        if spacing and len(rows) > 3 and timeline.is_all_gaps:
            warnings.warn(
                f"These rows are {spacing / HOUR:g} h apart, so with a step of {step / HOUR:g} h "
                "none has a neighbour in time. Space them as in training, or set step=.",
                stacklevel=2,
            )

        def in_place(values: NDArray) -> NDArray:
            column = np.full(len(series), np.nan)
            column[rows] = values
            return column

        for lag in lags:
            yield f"{name}_{lag:g}h_before", in_place(timeline.shifted(known, -lag))
            yield f"{name}_{lag:g}h_after", in_place(timeline.shifted(known, lag))
        for width in windows:
            mean, std = timeline.centred(known, width)
            yield f"{name}_{width:g}h_mean", in_place(mean)
            yield f"{name}_{width:g}h_std", in_place(std)

    def _of_hour(self, times: RowTimes) -> Features:
        angle = 2 * np.pi * (times.seconds / (24 * HOUR) % 1)
        for harmonic in range(1, self.hour_harmonics + 1):
            suffix = harmonic if harmonic > 1 else ""
            yield f"hour_sin{suffix}", np.sin(harmonic * angle)
            yield f"hour_cos{suffix}", np.cos(harmonic * angle)


def _average_and_spread(speeds: NDArray) -> tuple[NDArray, NDArray]:
    """Mean and standard deviation over the sources that each row has."""
    count = np.sum(~np.isnan(speeds), axis=0)
    count = np.where(count > 0, count, np.nan)
    average = np.nansum(speeds, axis=0) / count
    return average, np.sqrt(np.nansum((speeds - average) ** 2, axis=0) / count)


def _join(*parts: str) -> str:
    return "_".join(filter(None, parts))
