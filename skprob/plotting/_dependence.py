"""Pictures of a portfolio: its sites, and how their errors depend on each other."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skprob._data.sites import PLACE, check_sites
from skprob._data.validation import check_choice
from skprob._numerics.correlation import exponential
from skprob.base import final_estimator
from skprob.copulas import GaussianCopula, StudentCopula
from skprob.plotting._axes import Axes, get_axes, legend_label, plain, show_legend

_MOST_LABELS = 25
_MOST_NUMBERS = 12


def plot_correlation(model: Any, *, between: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the correlation matrix of a fitted copula.

    Parameters
    ----------
    model : GaussianCopula, StudentCopula or a forecaster that has one
    between : {"sites", "leads"}, optional
        Which matrix to draw where there are both; by default that of the sites.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from skprob.copulas import GaussianCopula
    >>> from skprob.plotting import plot_correlation
    >>> ax = plot_correlation(GaussianCopula().fit([[0.1, 0.2], [0.6, 0.5], [0.9, 0.7]]))
    """
    copula, axis = _copula_and_axis(model, between)
    matrix, labels = copula.correlations_[axis], copula.labels_[axis]
    ax = get_axes(ax, figsize=(6.5, 5.5))
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="Correlation")
    ticks = range(0, len(labels), -(-len(labels) // _MOST_LABELS))
    names = [f"{labels[tick]:g}" if axis == "leads" else plain(labels[tick]) for tick in ticks]
    ax.set_xticks(ticks, names, rotation=90, fontsize="small")
    ax.set_yticks(ticks, names, fontsize="small")
    title = "Lead time (h)" if axis == "leads" else "Site"
    ax.set(xlabel=title, ylabel=title)
    if len(labels) <= _MOST_NUMBERS:
        for (row, column), value in np.ndenumerate(matrix):
            color = "white" if abs(value) > 0.6 else "black"
            ax.text(column, row, f"{value:z.2f}", ha="center", va="center", color=color, size=8)
    return ax


def plot_correlation_by_distance(
    model: Any, *, between: str | None = None, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each pair's sample correlation against its distance or lag, with the fitted curve.

    Parameters
    ----------
    model : GaussianCopula, StudentCopula or a forecaster that has one
        Fitted with the places of the sites, or on lead times.
    between : {"sites", "leads"}, optional
        Which pairs to draw where there are both; by default those of sites.
    label : str, optional
        The model's name in the legend, to tell apart several on the same axes.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from skprob.copulas import GaussianCopula
    >>> from skprob.plotting import plot_correlation_by_distance
    >>> U = [[0.1, 0.2, 0.5], [0.6, 0.5, 0.2], [0.9, 0.7, 0.8]]
    >>> ax = plot_correlation_by_distance(GaussianCopula().fit(U, leads=[1, 2, 6]))
    """
    copula, axis = _copula_and_axis(model, between)
    if axis not in copula.distances_:
        raise ValueError(
            "The copula knows no distances between its sites. Fit it with sites that have a "
            "latitude and a longitude, or use plot_correlation."
        )
    distances, scale = copula.distances_[axis], copula.length_scales_[axis]
    pairs = np.triu_indices(len(distances), 1)
    name, unit = ("Lag", "h") if axis == "leads" else ("Distance", "km")
    prefix = "" if label is None else f"{legend_label(label)}: "
    ax = get_axes(ax)
    grid = np.linspace(0, distances.max(), 200)
    curve = f"{prefix}exp(-{name.lower()} / {scale:,.{1 if scale < 100 else 0}f} {unit})"
    (line,) = ax.plot(grid, exponential(grid, scale), label=curve, zorder=3)
    ax.scatter(
        distances[pairs],
        copula.sample_correlations_[axis][pairs],
        s=16,
        color=line.get_color(),
        alpha=0.5 if len(distances) < 50 else 0.1,
        linewidths=0,
        label=f"{prefix}pairs of {axis}",
    )
    ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    ax.set(xlabel=f"{name} ({unit})", ylabel="Correlation")
    return show_legend(ax)


def plot_sites(
    sites: pd.DataFrame, references: Iterable[Hashable] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw a map of sites, with areas in proportion to capacity, and up to 25 names.

    Parameters
    ----------
    sites : DataFrame
        Indexed by name, with ``latitude``, ``longitude`` and, optionally, ``capacity``.
    references : list, optional
        The sites that have a meter, such as ``y.columns``. The others are drawn as targets.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from skprob.datasets import make_wind_farms
    >>> from skprob.plotting import plot_sites
    >>> sites = make_wind_farms(8, n_days=1, capacity="random", random_state=0).sites
    >>> ax = plot_sites(sites, references=["farm1", "farm2", "farm3"])
    """
    table = check_sites(sites, required=PLACE)
    north, east = table["latitude"].to_numpy(), table["longitude"].to_numpy()
    # Keeps together sites on both sides of the date line or of Greenwich.
    east = min((east + 180) % 360 - 180, east % 360, key=lambda angles: np.ptp(angles).round(6))
    capacity = np.asarray(table.get("capacity", np.ones(len(table))))
    areas = capacity / capacity.max() * (200 if len(table) <= _MOST_LABELS else 80)
    groups = {"": np.ones(len(table), dtype=bool)}
    if references is not None:
        names = [references] if isinstance(references, str) else references
        metered = table.index.isin(check_sites(sites, names, required=PLACE).index)
        groups = {"References": metered, "Targets": ~metered}

    ax = get_axes(ax, figsize=(6.5, 5.5))
    for (name, chosen), marker in zip(groups.items(), "o^", strict=False):
        ax.scatter(east[chosen], north[chosen], areas[chosen], marker=marker, alpha=0.7, label=name)
    ax.margins(0.15)
    ax.set_aspect(1 / max(np.cos(np.radians(north.mean())), 0.01), adjustable="datalim")
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(axis="x", nbins=6)
    ax.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
    if len(table) <= _MOST_LABELS:
        _name_sites(ax, table.index, east, north)
    return ax if references is None else show_legend(ax)


def _name_sites(ax: Axes, names: pd.Index, east: np.ndarray, north: np.ndarray) -> None:
    """Write the names from north to south, each moved down until it is clear of the others."""
    ax.autoscale_view()
    ax.apply_aspect()
    points = ax.transData.transform(np.column_stack([east, north])) * 72 / ax.figure.dpi
    size = 8
    written: list[tuple[float, float, float]] = []
    for site in np.argsort(-north, kind="stable"):
        left, own = points[site]
        right, height = left + 0.65 * size * len(str(names[site])), own
        for other, start, end in sorted(written, reverse=True):
            if start < right and left < end and abs(other - height) < 1.3 * size:
                height = other - 1.3 * size
        written.append((height, left, right))
        line = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.5, "relpos": (0, 0.5)}
        ax.annotate(
            plain(names[site]),
            (east[site], north[site]),
            (12, height - own),
            textcoords="offset points",
            va="center",
            size=size,
            arrowprops=line if height < own else None,
        )


def _copula_and_axis(model: Any, between: str | None) -> tuple[GaussianCopula | StudentCopula, str]:
    inner = final_estimator(model)
    check_is_fitted(inner)
    copula = getattr(inner, "copula_", inner)
    if not isinstance(copula, GaussianCopula | StudentCopula):
        raise TypeError(
            f"{type(copula).__name__} has no correlation matrix. Give a GaussianCopula or a "
            "StudentCopula, or a forecaster with one, such as model.with_copula(GaussianCopula())."
        )
    if between is None:
        return copula, next(iter(copula.labels_))
    check_choice(between, "between", copula.labels_)
    return copula, between
