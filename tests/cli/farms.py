"""Simulated farms as a desk has them: an archive of runs, and a meter file."""

import shlex
from contextlib import redirect_stderr, redirect_stdout
from functools import cache, partial
from io import StringIO
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from skprob import QuantileGBT
from skprob.cli import main
from skprob.datasets import make_wind_farms
from skprob.operation import _wind_farm

QuickGBT = partial(
    QuantileGBT, n_estimators=10, learning_rate=0.4, num_leaves=7, n_refinements=1, cv=2
)
START = pd.Timestamp("2023-08-25", tz="UTC")
N_DAYS = 80
LEADS = np.arange(1, 73)


@cache
def simulate(seed=0):
    """Runs from 00:00 of each day, and the hourly power of a farm of 50 MW."""
    X, y = make_wind_farms(n_days=N_DAYS + 3, capacity=50, return_X_y=True, random_state=seed)
    times = pd.date_range(START, periods=len(X), freq="h", name="time")
    rows = (24 * np.arange(N_DAYS)[:, None] + LEADS).ravel()
    # Each run has errors of its own, so that a forecast tells which one it came from.
    errors = np.random.default_rng(seed).normal(0, 0.3, (len(rows), 2))
    runs = (X[["u100", "v100"]].iloc[rows] + errors).round(2).set_axis(times[rows]).reset_index()
    runs.insert(0, "issue_time", times[rows - np.tile(LEADS, N_DAYS)])
    return runs, y.set_axis(times).round(2).rename("power")


def use_quick_trees(patch):
    """Put a few small trees in place of the presets' forecaster."""
    patch.setattr(
        _wind_farm,
        "default_estimator",
        lambda preset, bounds, seed, *_, **__: QuickGBT(bounds=bounds, random_state=seed),
    )


def run_line(line, status=0, quick=True):
    """Run a command line in this process, by default with quick trees, and check its status."""
    with (
        redirect_stdout(StringIO()) as out,
        redirect_stderr(StringIO()) as err,
        pytest.MonkeyPatch.context() as patch,
    ):
        if quick:
            use_quick_trees(patch)
        try:
            found = main(shlex.split(line))
        except SystemExit as stop:
            found = stop.code
    assert found == status, err.getvalue()
    warnings = [text for text in err.getvalue().splitlines() if text.startswith("skprob: warning")]
    return SimpleNamespace(out=out.getvalue(), err=err.getvalue(), warnings=warnings)


def issued(runs, first, last):
    """The runs of these days, both included."""
    days = runs["issue_time"].dt.strftime("%Y-%m-%d")
    return runs[days.between(str(first)[:10], str(last)[:10])]
