"""`read_weather`: the stages of reading, in order."""

import datetime
import inspect
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import pandas as pd

from skprob._data.validation import check_choice
from skprob._runtime import warnings as _warnings
from skprob._runtime.parallel import run_tasks
from skprob._runtime.problems import TableError, listing, warn
from skprob.io._read import read_table
from skprob.io._weather._join import TURN, merge_rows, turn_to_north
from skprob.io._weather._keys import KEYS
from skprob.io._weather._listing import list_sources
from skprob.io._weather._needed import read_needed
from skprob.io._weather._request import METHODS, Reading, Request, read_sites
from skprob.io._weather._screening import screen
from skprob.io._weather._window import make_window
from skprob.io._zones import get_zone


def read_weather(
    source: Any,
    *,
    sites: Any = None,
    method: str = "nearest",
    variables: str | Sequence[str] | None = None,
    issue_time: str | Literal[False] | None = None,
    site: str | None = None,
    timezone: str | datetime.tzinfo | None = None,
    start: Any = None,
    end: Any = None,
    broken: Literal["raise", "warn"] = "raise",
    n_jobs: int | None = None,
    verbose: bool = False,
    **table_options: Any,
) -> pd.DataFrame:
    """Read weather forecasts at your sites, from the files that weather services deliver.

    It reads NetCDF, Zarr and GRIB 1 and 2, also zipped, which need the ``weather`` extra;
    Open-Meteo's JSON and CSV; THREDDS's CSV; and any table that :func:`read_table` reads. The
    format is found from the content.
    Nothing is downloaded, and nothing is written beside the files. See the
    :doc:`guide </weather-files>`.

    Parameters
    ----------
    source : path, xarray.Dataset, DataFrame, list or dict
        A file, a pattern such as ``"runs/*.grib2"``, a folder with its subfolders, an open
        dataset, a table, a store of :func:`store_weather`, or a list of these. A dict names
        several weather models, as in ``{"gfs": "gfs/", "icon": "icon/"}``.
    sites : tuple, str, list, dict or DataFrame, optional
        One site, as ``(latitude, longitude)`` or as its name in the files. Or several: a list of
        names, a dict from names to coordinates, or a table with ``latitude`` and ``longitude``
        whose index or column ``site`` names them. By default, all the places of a file that is
        not a grid.
    method : {"nearest", "bilinear", "mean"}, default="nearest"
        The nearest point of the grid, or the four around the site, weighted by nearness or
        equally. With no `sites`, ``"mean"`` is that of the whole grid.
    variables : str or list of str, optional
        What to read, by its name in the files or in the result. By default, all that is at the
        surface or at a height above it, and nothing on pressure or model levels.
    issue_time : str or False, optional
        Where to find issue times that are not found without help: the name of a column or
        coordinate; their form in the files' names, such as ``"%Y%m%d_%H"``; or ``"first"``, for
        each file's first time. False says that none are expected, and no warning is wanted.
    site : str, optional
        The column or coordinate that names the sites, if its name is unusual.
    timezone : str or tzinfo, optional
        The zone of the result, and of a table's times that state none. By default times come
        back in UTC, and those of a table that states no zone come back without one.
    start, end : str or datetime, optional
        Read only the runs that reach into these valid times, whole, and the 8 runs issued before
        them; or the 8 latest, if none reaches that far. Of weather without issue times, read the
        rows within 4 days. Times that state no zone are in `timezone`, or else in UTC.
    broken : {"raise", "warn"}, default="raise"
        With ``"warn"``, a file that cannot be read, lacks the sites or contradicts an older one
        is left out and named in a warning, so that one bad download does not stop a daily job.
    n_jobs : int, optional
        How many files to read at once.
    verbose : bool, default=False
        Show a progress bar.
    **table_options
        Options of :func:`read_table`, such as ``decimal``, for the files that are tables.

    Returns
    -------
    DataFrame
        The columns ``model``, ``site``, ``member``, ``issue_time`` and ``lead_hours`` where they
        apply, then ``time`` and the weather. One site given on its own gets no column. Winds are
        named like ``u10``, ``v100``, ``wind_speed_100m`` and ``wind_direction_100m``, and are in
        m/s and degrees from true north. Other variables keep their names.

    Raises
    ------
    TableError
        If a file is broken, a site is outside the grid, or two files disagree.

    Warns
    -----
    ForecastWarning
        If past weather has no issue times, as a reanalysis has none.

    See Also
    --------
    skprob.preprocessing.align_runs : Joins the result to measurements.
    read_table : Reads the measurements.

    Examples
    --------
    >>> import pandas as pd
    >>> from skprob.io import read_weather
    >>> runs = pd.DataFrame({
    ...     "farm": ["north", "north", "south"],
    ...     "reference_time": pd.Timestamp("2024-01-01"),
    ...     "step": [24, 25, 24],
    ...     "WS100 (km/h)": [36.0, 18.0, 27.0],
    ... })
    >>> read_weather(runs, sites="north")
      issue_time  lead_hours                time  wind_speed_100m
    0 2024-01-01        24.0 2024-01-02 00:00:00             10.0
    1 2024-01-01        25.0 2024-01-02 01:00:00              5.0
    """
    check_choice(method, "method", METHODS)
    check_choice(broken, "broken", ("raise", "warn"))
    if issue_time not in (None, False) and not isinstance(issue_time, str):
        raise ValueError(f"issue_time must be a name, a pattern or 'first', got {issue_time!r}.")
    if unknown := set(table_options) - set(inspect.signature(read_table).parameters):
        raise TypeError(f"Neither read_weather nor read_table has the option {listing(unknown)}.")
    zone = None if timezone is None else get_zone(timezone)
    options = {k: v for k, v in (table_options | {"timezone": zone}).items() if v is not None}
    asked, name_sites = read_sites(sites)
    wanted = None if variables is None else pd.Series(variables, dtype=object).tolist()
    request = Request(asked, method, wanted, issue_time, site, options)

    run = partial(run_tasks, n_jobs=n_jobs, verbose=verbose, label="Files")
    window = make_window(start, end, zone)
    lenient = broken == "warn"
    sources = list_sources(source, lenient=lenient)
    results, request = read_needed(sources, request, window, run, lenient)
    readings = screen(results, request, lenient)
    _check_found(readings, request)
    pass_on_doubts(readings)
    filled = [reading for reading in readings if len(reading.table)]
    table = merge_rows([r.table for r in filled], [r.name for r in filled])
    table = _tidy(turn_to_north(table), all(r.is_analysis for r in filled))
    _check_masked(table, request, lenient)
    if "issue_time" not in table and issue_time is None:
        _warn_of_hindsight(table["time"])
    for name in table.select_dtypes("datetimetz") if zone else ():
        table[name] = table[name].dt.tz_convert(zone)
    return table if name_sites else table.drop(columns="site")


def _check_found(readings: list[Reading], request: Request) -> None:
    """Refuse a variable or a site that no file has, and a file that is of no use."""
    offered = dict.fromkeys(name for reading in readings for name in reading.offered)
    if unknown := [name for name in request.variables or () if name not in offered]:
        raise TableError(f"There is no variable {listing(unknown)}, but {listing(offered, 60)}.")
    found = {
        site for reading in readings for site in reading.table.get("site", pd.Series()).unique()
    }
    idle = [reading for reading in readings if reading.table.empty]
    if request.variables is not None and len(idle) < len(readings):
        idle = []
    if idle and not idle[0].misses_sites:
        raise TableError(
            f"{idle[0].name} has no weather near the ground. It holds "
            f"{listing(dict.fromkeys(idle[0].offered), 30) or 'no variables'}.",
            ("variables", ["NAME"]),
        )
    if request.sites is None:
        return
    absent = [name for name in request.sites.index if idle or name not in found]
    if absent:
        reading = (idle or readings)[0]
        held = "; and ".join(dict.fromkeys(filter(None, reading.extents)))
        if request.places is None:
            raise TableError(f"{reading.name} has no site {listing(absent)}. It holds {held}.")
        north, east = request.places.loc[absent[0]]
        raise TableError(
            f"{listing(absent)} at latitude {north:g}, longitude {east:g} is outside "
            f"{reading.name}, which covers {held}."
        )


def pass_on_doubts(readings: list[Reading]) -> None:
    """Say each thing once, however many files it is true of."""
    files: dict[str, list[str]] = {}
    settings = {}
    for reading in readings:
        for statement, mends in dict(reading.doubts).items():
            files.setdefault(statement, []).append(reading.name)
            settings[statement] = mends
    for statement, names in files.items():
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        warn(f"{names[0]}{others}: {statement}", *settings[statement])
    is_windless = not any(reading.winds for reading in readings)
    for reading in readings if is_windless else ():
        if aloft := [wind for wind, may_be_low in reading.lost_winds.items() if not may_be_low]:
            warn(
                f"{reading.name} has no wind near the ground, and {', '.join(aloft[:4])} was left "
                "out. Choose what to read with variables."
            )
            break


def _tidy(table: pd.DataFrame, is_analysis: bool) -> pd.DataFrame:
    weather = [name for name in table if name not in KEYS and not name.startswith(TURN)]
    weather = [name for name in weather if table[name].notna().any()]
    table = table.dropna(subset=["time"]).dropna(subset=weather, how="all")
    if "member" in table and table["member"].nunique() == 1:
        table = table.drop(columns="member")
    elif "member" in table and table["member"].dtype.kind == "f":
        table = table.astype({"member": int})
    if "issue_time" in table:
        table = table.assign(lead_hours=(table["time"] - table["issue_time"]) / pd.Timedelta("1h"))
        # cfgrib presents an analysis as a run that ends where it begins.
        if not table["lead_hours"].any() and (is_analysis or table["time"].nunique() > 2):
            table = table.drop(columns=["issue_time", "lead_hours"])
    keys = [name for name in (*KEYS[:-1], "lead_hours", "time") if name in table]
    return table.sort_values(keys, ignore_index=True)[keys + weather]


def _check_masked(table: pd.DataFrame, request: Request, lenient: bool) -> None:
    if request.sites is None:
        return
    asked = request.sites.index
    if len(empty := asked[~asked.isin(table["site"].unique())]):
        statement = f"All values at {listing(empty)} are missing. Is the point masked?"
        if not lenient or table.empty:
            raise TableError(statement)
        _warnings.warn("absent site", statement)


def _warn_of_hindsight(times: pd.Series) -> None:
    now = pd.Timestamp.now("UTC")
    past = times < (now.tz_localize(None) if times.dt.tz is None else now)
    # Today's forecast needs no issue time, and begins at midnight.
    if past.all() or times.min() < times[past].max() - pd.Timedelta("2D"):
        _warnings.warn(
            "no issue time",
            f"The weather has no issue times, so its {past.sum():,} past rows may be reanalysis or "
            "measurements. Those are closer to the truth than any forecast, and a model trained on "
            "them will be too sure of itself. Train on archived forecasts. If these are forecasts, "
            "give issue_time, or pass issue_time=False.",
        )
