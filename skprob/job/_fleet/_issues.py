"""From the forecasts of the groups to that of the whole job."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skprob._desk.forecast import Issue, joined
from skprob._desk.settings import Settings
from skprob._runtime.problems import count, quote
from skprob._runtime.warnings import held_warnings, warn
from skprob.distributions import Distribution
from skprob.io import Folder, Location, Packed, spill
from skprob.operation import Fleet

NO_FORECAST = (
    "could not be forecast. In the table and the total, a farm of its size that is like any one of "
    "the others stands in for it"
)
_STORED = ("X", "inputs", "farms", "feeds")


def whole_issue(parts: Sequence[Issue], model: Any, settings: Settings) -> Issue:
    """All farms at each time, in order, with their total. Others stand in for those that lack."""
    model = model.with_groups([]) if isinstance(model, Fleet) else model
    X, inputs, farms, feeds = (_joined([getattr(p, name) for p in parts]) for name in _STORED)
    if not settings.site:
        return Issue(model, X, inputs, farms, None, feeds)
    _name_those_without_weather(X, settings)
    if X["site"].nunique() < len(settings.farms):
        X, farms, feeds = *_with_stand_ins(X, farms, model, settings), None
    order = np.lexsort((pd.factorize(X["site"], sort=True)[0], X.index))
    if len(parts) > 1:
        inputs = inputs.sort_values(["feed", settings.site]).sort_index(kind="stable")
    X, farms, feeds = (_taken(each, order) for each in (X, farms, feeds))
    return Issue(model, X, inputs, farms, model.predict_total(X, forecast=farms), feeds)


def _name_those_without_weather(X: pd.DataFrame, settings: Settings) -> None:
    """Where the others have weather, the fault is a farm's and not the run's."""
    is_bare = X[settings.columns].isna().all(axis=1)
    is_own = (is_bare & ~is_bare.groupby(level=0).transform("all")).to_numpy()
    for farm, n_rows in X["site"][is_own].value_counts().items():
        warn(
            f"no weather: {farm}",
            f"{quote(farm)} has no weather for {count(n_rows, 'period')} in which other farms "
            "have some, so its forecast is wide. Look for its rows in the newest run.",
        )


def _joined(parts: list[Any]) -> Any:
    """Tables or distributions one below the other, also inside dicts."""
    if len(parts) == 1 or any(part is None for part in parts):
        return parts[0] if len(parts) == 1 else None
    if isinstance(parts[0], dict):
        return {key: _joined([part.get(key) for part in parts]) for key in parts[0]}
    return joined(parts) if isinstance(parts[0], Distribution) else pd.concat(parts)


def _taken(part: Any, rows: np.ndarray) -> Any:
    if isinstance(part, dict):
        return {key: _taken(each, rows) for key, each in part.items()}
    return (
        part if part is None else part[rows] if isinstance(part, Distribution) else part.iloc[rows]
    )


def _with_stand_ins(
    X: pd.DataFrame, forecast: Distribution, model: Any, settings: Settings
) -> tuple[pd.DataFrame, Distribution]:
    with held_warnings():  # Each of these farms has its own.
        layout = model._layout(X, None, forecast, stand_in=True)
    sites = np.array(layout.sites, dtype=object)[layout.site[len(X) :]]
    added = pd.DataFrame({"site": sites}, layout.times[len(X) :].rename(X.index.name))
    if "capacity" in X:
        added["capacity"] = added["site"].map(model._sizes | settings.sizes)
    return pd.concat([X, added]), layout.forecast


class StoredIssue(Issue):
    """One day of a fleet's backtest. The farms' rows stay on disk until they are asked for."""

    def __init__(self, model: Any, total: Any, locations: list[Location], folder: Folder) -> None:
        self.model, self.total = model, total
        self._parts = [Packed(location, folder, owns_file=False) for location in locations]

    @staticmethod
    def write(made: Issue, folder: Path) -> list[Location]:
        """The `locations`."""
        return spill((getattr(made, name) for name in _STORED), folder)

    def __getattribute__(self, name: str) -> Any:
        if name in _STORED:
            return self._parts[_STORED.index(name)].location.open()
        return super().__getattribute__(name)
