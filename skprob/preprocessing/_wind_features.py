"""The transformer from forecast wind to features: its parameters, and what each column is."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skprob._data.containers import column_or_level
from skprob._data.keys import FeatureFacts, keyed, keys_of
from skprob._data.tables import Table, check_table, column_positions
from skprob._data.time import (
    HOUR,
    Duration,
    duration_hours,
    find_keys,
    is_number,
    row_times,
    time_columns,
)
from skprob._data.validation import as_floats, check_choice
from skprob._data.weather_names import is_weather
from skprob._data.winds import choose_main, describe_wind, find_winds, hub_winds
from skprob._runtime.pickling import VersionedPickle
from skprob._runtime.warnings import one_warning
from skprob.preprocessing import _wind_formulas as formulas
from skprob.preprocessing._pointer import Pointer, find_pointer
from skprob.preprocessing._timeline import RowTimes, listed
from skprob.preprocessing._wind_checks import (
    WindClimate,
    interpolated_winds,
    warn_of_ends,
    warn_of_interpolation,
    warn_of_radians,
    warn_of_unread_winds,
)


class WindFeatures(VersionedPickle, TransformerMixin, BaseEstimator):
    """Turn forecast wind into features for a power model.

    Every wind gives its speed and direction, and every two adjacent heights of one *source* (a
    site or a weather model) their shear exponent and veer. Several sources give the average and
    spread of their speeds. If the rows have times, the `main` winds give earlier and later
    speeds, they and the average give centred means and standard deviations, and the hour of the
    day is added. The winds' own columns are replaced; other columns pass through.

    Winds are found by names such as ``u100`` and ``v100``, ``U10``, ``nwp1_u``, ``u100_zone3``,
    ``wind_speed_100m``, ``wind_direction_100m``, ``si100``, ``x_wind_10m`` or ``ws [m/s]``.
    Directions are in degrees clockwise from north, where the wind comes from; beside a lone
    speed, ``zonal`` and ``meridional`` may give one as a point on a circle. A
    ``ForecastWarning`` tells of a wind that was not read, is missing, or has changed its unit.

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
        the source with no name, or else those with the most heights. If those are over four,
        the average speed gets the `lags` in their place.
    time : str or int, optional
        The column or index level with the time for which a row is valid. By default an
        index of times, or else the only datetime column, or the one called ``time``. Text
        must be in ISO 8601.
    groups : str, int or list, optional
        Columns or index levels that tell apart the runs or sites of a long table, such as
        ``["site", "issue_time"]``. They are left out of the output, as datetime columns are.
    passthrough : str, int or list, optional
        Columns to keep, although they are in `groups` or are named like a wind.
    lags : sequence of durations, default=(1, 2, 3)
        How long before and after to take the speed: hours, or such as ``"30min"``.
    windows : sequence of durations, default=(3, 7, 13)
        The widths of the centred windows.
    step : duration, optional
        The time between rows; rows over 1.5 steps apart have a gap between them. By default it
        is learned for each main wind, and rows that go on evenly at a wider spacing, of up to
        six hours, have no gap.
    direction : {"components", "sincos", "degrees"}, default="components"
        A direction as the wind's u and v, as its sine and cosine, or as degrees. With
        components, a main wind also gives those towards the north-east and south-east, since
        trees split along one axis at a time, and all four at the longest of the `lags`.
    hour_harmonics : int, default=1
        Sine and cosine pairs for the hour of the day. Times with a zone count in UTC, which
        follows the sun through a clock change.
    tendency : bool, default=False
        Add how fast the vector of each main wind changes over the longest of the `lags` either
        way, which tells of a passing front. It helps most with the mean wind of a region.
    offset : duration, default=0
        Give each row the weather stamped so much later, or earlier if negative, where the meter's
        clock differs. It moves the winds, and columns named like other weather.
    power_forecasts : str or list of str, optional
        Columns with someone else's forecast of the power. They pass through, with their means in
        the first of the `windows`, and no wind is needed beside them.

    Attributes
    ----------
    winds_ : dict
        The columns that were read, by role, for each wind.
    main_ : list of str
        The keys of `winds_` that are main winds.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    See Also
    --------
    align_runs : Joins weather runs to measurements, which comes first.
    skprob.operation.WindFarmForecaster : Makes these features itself.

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

    # The sources whose wind was a straight line all through training: made so, and with no gap.
    _ramps: tuple[str, ...] = ()
    _power: Sequence[str] = ()  # Format 2 has none.
    _pointer: Pointer | None = None
    farm_parameters = ("time", "groups")

    def __init__(
        self,
        *,
        winds: Mapping[str, Any] | None = None,
        main: str | Sequence[str] = "auto",
        time: str | int | None = None,
        groups: str | int | Sequence[str | int] | None = None,
        passthrough: str | int | Sequence[str | int] | None = None,
        lags: Sequence[Duration] = (1, 2, 3),
        windows: Sequence[Duration] = (3, 7, 13),
        step: Duration | None = None,
        direction: str = "components",
        hour_harmonics: int = 1,
        tendency: bool = False,
        offset: Duration = 0,
        power_forecasts: str | Sequence[str] | None = None,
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
        self.tendency = tendency
        self.offset = offset
        self.power_forecasts = power_forecasts

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Find the winds and the times in `X`; `y` is ignored."""
        self.fit_transform(X)
        return self

    @one_warning()
    def fit_transform(self, X: ArrayLike, y: object = None) -> pd.DataFrame | NDArray:
        """Fit, and return the features of `X`."""
        self._check_parameters()
        given = check_table(self, X, reset=True)
        numbered = [f"x{position}" for position in range(given.shape[1])]
        self._names_in = list(getattr(self, "feature_names_in_", numbered))
        table = self._named(given)
        self._read_layout(table, given)
        times = self._row_times(table)
        self._zoned = times is not None and times.times.tz is not None
        self._steps: dict[str, float | None] = {}
        self._widest: dict[str, float] = {}
        self._rounds = True
        features = self._features(table, times, learn=True)
        self._names_out = list(features.columns)
        return features if isinstance(given, pd.DataFrame) else features.to_numpy()

    @one_warning()
    def transform(self, X: ArrayLike) -> pd.DataFrame | NDArray:
        """Return the features of `X`, in its order: a DataFrame on its index, or an array."""
        check_is_fitted(self)
        given = check_table(self, X, reset=False)
        table = self._named(given)
        times = self._row_times(table)
        if times is not None and (times.times.tz is not None) != self._zoned:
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
            if not all(0 < hours < np.inf for hours in self._hours(name)):
                raise ValueError(f"{name} takes hours above zero, not {getattr(self, name)!r}.")

    def _reach(self) -> float:
        """How many hours before and after a row its features look."""
        lag = max(self._hours("lags"), default=0) * (formulas.FAR if self.tendency else 1)
        return max(lag, max(self._hours("windows"), default=0) / 2) + abs(
            sum(self._hours("offset"))
        )

    def _hours(self, parameter: str) -> list[float]:
        given = listed(getattr(self, parameter))
        return [value if is_number(value) else duration_hours(value, parameter) for value in given]

    def _named(self, given: Table) -> pd.DataFrame:
        if (
            isinstance(given, pd.DataFrame)
            and given.columns.is_unique
            and given.columns.tolist() == self._names_in
        ):
            return given
        table = keyed(pd.DataFrame(given).copy(deep=False), keys_of(given))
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
        self._time = None if self.time is None else name_or_level(self.time, "time")
        self._timed = row_times(table, self._time, exclude=self._groups) is not None
        kept = {name_of(key, "passthrough") for key in listed(self.passthrough)}
        self._power = [name_of(key, "power_forecasts") for key in listed(self.power_forecasts)]
        kept |= set(self._power)
        used: set[Hashable] = {self._time, *self._groups}
        used |= set(table.columns[time_columns(table)])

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
        free = [column for column in table.columns if column not in used | kept]
        self._pointer = find_pointer(winds, table, free)
        used |= set(self._pointer.columns if self._pointer else ())
        self._passed = [column for column in table.columns if column in kept or column not in used]
        warn_of_radians(winds, table)
        others = table[[name for name in self._passed if name not in kept]]
        warn_of_unread_winds(winds, others, needs_wind=not self._power)
        self.winds_ = {wind.name: dict(wind.columns) for wind in winds}
        self.main_ = [wind.name for wind in choose_main(winds, listed(self.main))]
        self._lags_average = not self.main_ and listed(self.main) == ["auto"]

    def _row_times(self, table: pd.DataFrame) -> RowTimes | None:
        if not self._timed:
            return None
        times = row_times(table, self._time, exclude=self._groups)
        if times is None:
            raise ValueError("X had timestamps in fit, and has none now. Give it its times.")
        return RowTimes(table, times, self._groups)

    def _features(self, table: pd.DataFrame, times: RowTimes | None, learn: bool) -> pd.DataFrame:
        read: dict[str, Any] = {name: wind.read(table) for name, wind in self._winds.items()}
        filled = interpolated_winds(self._winds.values(), read, times, len(table))
        if learn:
            self._ramps = tuple(source for source, rows in filled.items() if rows.all())
        warn_of_interpolation(self._without_ramps(filled), times)
        if pointer := self._pointer:
            read[pointer.wind] = read[pointer.wind][0], pointer.bearing(table)
        passed = {name: _feature_values(table[name]) for name in self._passed}
        if times is not None and (offset := sum(self._hours("offset"))):
            read = {name: formulas.later_wind(wind, times, offset) for name, wind in read.items()}
            for name, values in passed.items():
                if values.dtype.kind == "f" and (name in self._power or is_weather(name)):
                    passed[name] = formulas.later(np.asarray(values, float), times, offset)
            if not learn:
                warn_of_ends(times, offset)
        speeds, bearings = ({name: wind[part] for name, wind in read.items()} for part in (0, 1))
        made: list[tuple[str, NDArray]] = []
        for name in self._winds:
            made += formulas.of_one_wind(
                name, speeds[name], bearings[name], self.direction, name in self.main_
            )
        profile = formulas.of_heights(self._winds, speeds, bearings)
        made += formulas.without_rounding_errors(profile) if self._rounds else profile
        lags, windows = self._hours("lags"), self._hours("windows")
        series = [
            (formulas.feature_name("wind_speed", name), speeds[name], lags, windows)
            for name in self.main_
        ]
        series += [
            (*component, sorted(lags)[-1:], [])
            for name in self.main_
            if self.direction == "components"
            for component in formulas.components(name, speeds[name], bearings[name], is_main=True)
        ]
        hubs = hub_winds(self._winds.values())
        if len(hubs) > 1:
            average, spread = formulas.average_and_spread(np.array([speeds[w.name] for w in hubs]))
            made += [("wind_speed_average", average), ("wind_speed_spread", spread)]
            its_lags = lags if self._lags_average else []
            series.append(("wind_speed_average", average, its_lags, windows))
        series += [
            (name, as_floats(pd.Series(passed[name]), name), [], windows[:1])
            for name in self._power
        ]
        if times is not None:
            for name, values, its_lags, its_windows in series:
                if not its_lags + its_windows:
                    continue
                if learn:
                    given = sum(self._hours("step")) * HOUR
                    self._steps[name] = given or times.spacing(values)
                    if not given:
                        self._widest[name] = times.timeline(values, self._steps[name], True)[
                            1
                        ].widest
                spacing = self._steps[name], self.step is None, self._widest.get(name, 0)
                made += formulas.of_other_times(
                    name, values, its_lags, its_windows, times, *spacing
                )
            if self.tendency and lags:
                rates = self._tendencies(speeds, bearings, max(lags), times)
                made += formulas.without_rounding_errors(rates)
            made += formulas.of_hour(times, self.hour_harmonics)

        features = _joined(made, passed, table.index)
        if features.columns.has_duplicates:
            raise ValueError(
                f"The features {list(features.columns[features.columns.duplicated()])} would "
                "appear twice. Rename such columns of X, or apply WindFeatures only once."
            )
        names = [name for name, _ in made]
        facts = FeatureFacts(
            *self._own_and_remote(speeds, bearings, names),
            erratic=tuple(n for n in names if n.startswith("wind_veer") or n.endswith("h_change")),
            warned=tuple(self._check_speeds(speeds, times, learn)),
        )
        keys = None if times is None else find_keys(table, self._time, exclude=self._groups)
        if keys and self._groups:
            groups: dict[Hashable, Any] = {
                name: column_or_level(table, name) for name in self._groups
            }
            keys = keys._replace(labels={**keys.labels, **groups})
        return keyed(features, keys, facts)

    def _own_and_remote(self, speeds: dict, bearings: dict, names: list[str]) -> tuple[Any, Any]:
        """The names of the main winds' vectors, and of the features of the other sources."""
        own = [w for w in self.main_ if self.direction == "components" and bearings[w] is not None]
        sources = {self._winds[name].source for name in own}
        others = {name: w for name, w in self._winds.items() if own and w.source not in sources}
        remote = list(formulas.of_heights(others, speeds, bearings))
        for name in others:
            remote += formulas.of_one_wind(name, speeds[name], bearings[name], "components", False)
        vectors = (tuple(formulas.feature_name("wind", axis, w) for axis in "uv") for w in own)
        shared = ("wind_speed_average", "wind_speed_spread") if own and all(sources) else ()
        return tuple(vectors), (*dict(remote), *(n for n in names if n.startswith(shared)))

    def _interpolated(self, table: pd.DataFrame) -> dict[str, NDArray[np.bool_]]:
        """For each source of wind, the rows in which it was interpolated across a gap."""
        times = row_times(table, self._time, exclude=self._groups)
        rows = None if times is None else RowTimes(table, times, self._groups, may_repeat=True)
        read = {wind.name: wind.read(table) for wind in hub_winds(self._winds.values())}
        return self._without_ramps(interpolated_winds(self._winds.values(), read, rows, len(table)))

    def _without_ramps(self, filled: dict[str, NDArray]) -> dict[str, NDArray]:
        return {source: rows for source, rows in filled.items() if source not in self._ramps}

    def _tendencies(
        self, speeds: dict[str, Any], bearings: dict[str, Any], lag: float, times: RowTimes
    ) -> formulas.Features:
        for name in self.main_:
            speed, bearing = speeds[name], bearings[name]
            if speed is not None and bearing is not None:
                step = self._steps[formulas.feature_name("wind_speed", name)]
                yield from formulas.of_tendency(
                    name, speed, bearing, lag, times, step, self.step is None
                )

    def _check_speeds(self, speeds: dict[str, Any], times: RowTimes | None, learn: bool) -> list:
        """Record the speeds of training, or warn of later ones and give the causes."""
        known = {name: speed for name, speed in speeds.items() if speed is not None}
        if learn:
            self._climate = WindClimate(known, times) if known else None
        elif self._climate is not None:
            return self._climate.check(known, times, self._winds)
        return []

    def _migrate_from_1(self, state: dict[str, Any]) -> None:
        if "_winds" in state:
            state["_climate"], state["_widest"] = None, {}
            state["_rounds"] = False  # The model behind it may have learned the errors.

    def _migrate_from_2(self, state: dict[str, Any]) -> None:
        if "_winds" in state:
            state["_lags_average"] = False


def _feature_values(column: pd.Series) -> Any:
    if column.dtype.kind == "m":
        column = column.dt.total_seconds() / HOUR
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _joined(made: list[tuple[str, NDArray]], passed: dict[str, Any], index: pd.Index) -> Any:
    """The features side by side, in one block as far as they are plain floats."""
    columns = [*made, *passed.items()]
    is_float = [isinstance(values, np.ndarray) and values.dtype == float for _, values in columns]
    n_floats = [*is_float, False].index(False)
    block = np.array([values for _, values in columns[:n_floats]]).reshape(n_floats, len(index))
    features = pd.DataFrame(block.T, index, [name for name, _ in columns[:n_floats]], copy=False)
    for name, values in columns[n_floats:]:
        column = pd.Series(values, index, values.dtype, copy=True)
        features.insert(features.shape[1], name, column, allow_duplicates=True)
    return features
