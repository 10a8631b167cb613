"""The picture of scenario paths."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from skprob._data.validation import check_same_order
from skprob.distributions import Scenarios, check_observed, check_scenarios, named_forecasts
from skprob.plotting._axes import Axes, draw_along, get_axes, legend_label, plain, show_legend


def plot_scenarios(
    forecasts: Mapping[Any, Scenarios] | Scenarios,
    y_true: ArrayLike | None = None,
    *,
    row: int = 0,
    n_scenarios: int = 20,
    times: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw some of one row's scenarios as paths along its outputs, usually lead times.

    Outputs named ``(site, lead)`` give each site paths and a colour of its own. Outputs that are
    named by text alone, as farms are, get dots and no lines, unless there are `times`.

    Parameters
    ----------
    forecasts : Scenarios, or dict of them by name
        With the same outputs.
    y_true : array-like of shape (n, n_outputs), optional
        The observations of all rows, NaN where there is none.
    row : int, default=0
        The position of the row. Outputs that it lacks, such as a 25th hour, are left out.
    n_scenarios : int, default=20
        The most paths to draw of each forecast, taken at even steps.
    times : array-like of shape (n_outputs,), optional
        The place of each output on the x axis, such as its timestamp; by default its name.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import numpy as np
    >>> from skprob.distributions import Scenarios
    >>> from skprob.plotting import plot_scenarios
    >>> paths = np.random.default_rng(0).normal(size=(3, 50, 24)).cumsum(axis=2)
    >>> ax = plot_scenarios(Scenarios(paths[:, 1:]), paths[:, 0], row=2)
    """
    named = named_forecasts(forecasts)
    first = check_scenarios(next(iter(named.values())), "plot_scenarios")
    check_scalar(row, "row", Integral, min_val=-len(first), max_val=len(first) - 1)
    check_scalar(n_scenarios, "n_scenarios", Integral, min_val=1)
    sites, places = _sites_and_places(first.names, times)
    observed = None if y_true is None else check_observed(y_true, first)[row]
    # From one farm to the next there is no path.
    apart = times is None and all(isinstance(name, str) for name in first.names)
    dots: dict[str, Any] = {"linestyle": "none", "marker": "."} if apart else {}

    ax = get_axes(ax, figsize=(9, 4))
    for site in dict.fromkeys(sites):
        own = first.present[row] & np.array([each == site for each in sites])
        for name, forecast in named.items():
            check_same_order(forecast, first.index, f"The forecast {name!r}")
            paths = check_scenarios(forecast, "plot_scenarios")[row].select(first.names).values[0]
            chosen = np.linspace(0, len(paths) - 1, min(n_scenarios, len(paths)))
            paths = paths[chosen.round().astype(int)][:, own]
            label = name if site is None else site if len(named) == 1 else f"{name}: {site}"
            style = {"linewidth": 0.8, "alpha": 0.5, **dots}
            (line,) = draw_along(ax, places[own], paths[0], label=legend_label(label), **style)
            draw_along(ax, places[own], paths[1:].T, color=line.get_color(), **style)
        if observed is not None:
            marks = {"marker": "."} if site is None else {"marker": "o", "mfc": line.get_color()}
            style = {"color": "black", "zorder": 3, **dots, **marks}
            label = "Observed" if site is None else f"Observed at {plain(site)}"
            draw_along(ax, places[own], observed[own], label=label, **style)
    if not ax.get_ylabel():
        ax.set_ylabel("Forecast")
    if first.index is not None:
        ax.set_title(plain(first.index[row]), fontsize="medium")
    return show_legend(ax)


def _sites_and_places(names: list[Any], times: ArrayLike | None) -> tuple[list[Any], pd.Index]:
    """Each output's site, or None, and its place on the x axis."""
    paired = all(isinstance(name, tuple) and len(name) == 2 for name in names)
    sites = [name[0] if paired else None for name in names]
    if times is None:
        leads = [name[1] for name in names] if paired else names
        return sites, pd.Index(leads, tupleize_cols=False, name="Lead" if paired else "Output")
    places = pd.Index(times, tupleize_cols=False)
    if len(places) != len(names):
        raise ValueError(f"times has {len(places)} values for {len(names)} outputs.")
    return sites, places.rename(places.name or "Time")
