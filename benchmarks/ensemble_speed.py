"""The soft gating kernel against vectorised NumPy, and the time to tune the etas.

The errors are simulated: 4 weather models with 3 power models each, and 48 lead times.
"""

from functools import partial

import numpy as np
import pandas as pd
from _common import check, finish, show, timed

from skprob import PCSGE, CSGERegressor
from skprob._kernels.gating import Form
from skprob.distributions import Normal, Quantiles
from skprob.ensemble._weighting import Loss, Weighting

WEATHER, POWER, LEADS = 4, 3, 48
MEMBERS = WEATHER * POWER
ETA = np.array([2.0, 3.0, 1.0, 2.5, 0.5, 1.5])


def simulate(n_rows: int) -> tuple[Weighting, np.ndarray, np.ndarray]:
    """A gate, each member's spread in each row, and errors drawn with that spread."""
    rng = np.random.default_rng(0)
    overall = np.tile(rng.uniform(0.8, 1.2, MEMBERS), (LEADS, 1))
    by_lead = rng.uniform(0.7, 1.3, (LEADS, MEMBERS))
    local = rng.uniform(0.7, 1.3, (n_rows, MEMBERS))
    lead = np.arange(n_rows) % LEADS
    spread = overall[lead] * by_lead[lead] * local
    gate = Weighting(overall, by_lead, lead, local, np.arange(WEATHER + 1) * POWER)
    return gate, spread, spread * rng.normal(size=spread.shape)


def numpy_loss(weather: np.ndarray, power: np.ndarray, misses: np.ndarray) -> tuple:
    """The squared error and its gradient from each row's log errors.

    They are (3, WEATHER, n) and (3, WEATHER, POWER, n): with the rows last, every operation
    runs over long contiguous stretches, which is NumPy's fastest layout.
    """
    shares = power * -ETA[1::2, None, None, None]
    np.exp(shares, out=shares)
    totals = shares.sum(axis=2)
    means = np.einsum("awpn,awpn->awn", shares, power) / totals
    models = np.exp(np.einsum("a,awn->wn", -ETA[::2], weather)) / totals.prod(axis=0)
    weights = shares.prod(axis=0) * models[:, None]
    weights /= weights.sum(axis=(0, 1))
    pooled = np.einsum("wpn,wpn->n", weights, misses)
    pull = weights * (misses - pooled) * (2 * pooled)
    model_pull = pull.sum(axis=1).ravel()
    by_weather = -weather.reshape(3, -1) @ model_pull
    by_power = means.reshape(3, -1) @ model_pull - power.reshape(3, -1) @ pull.ravel()
    return pooled @ pooled, np.column_stack([by_weather, by_power]).ravel()


def weighting(n_rows: int = 100_000) -> None:
    gate, _, misses = simulate(n_rows)
    logs = np.stack([*gate.shared[:, :, gate.situation], gate.local])
    weather = np.ascontiguousarray(logs[:, MEMBERS:])
    # A shift cancels in the weights, and spares NumPy's exponential its slow branch at zero.
    power = np.ascontiguousarray(logs[:, :MEMBERS] + 1).reshape(3, WEATHER, POWER, n_rows)
    by_member = np.ascontiguousarray(misses.T).reshape(WEATHER, POWER, n_rows)
    loss, ones = Loss(Form.SQUARED, by_member.reshape(1, MEMBERS, n_rows)), np.ones(n_rows)

    expected, slow = timed(lambda: numpy_loss(weather, power, by_member), repeats=20)
    found, fast = timed(lambda: gate.loss(ETA, loss, ones), repeats=20)
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-8)
    table = pd.DataFrame({"ms": [1e3 * slow, 1e3 * fast]}, index=["NumPy", "skprob"])
    show("Weights, loss and gradient of 100,000 rows and 12 members", table, digits=3)
    check("the kernel's speed over NumPy's", slow / fast, ">=", 5, "ratio", required=False)


def tuning(n_rows: int = 10_000) -> None:
    gate, spread, misses = simulate(n_rows)
    levels, y = np.arange(1, 100) / 100, np.zeros(n_rows)
    members = [
        Quantiles(Normal(*pair).quantile(levels), levels)
        for pair in zip(misses.T, spread.T, strict=True)
    ]
    errors = np.column_stack([member.crps(y) for member in members])
    cases = {
        "squared error": (CSGERegressor([]), list(misses.T)),
        "CRPS of averaged quantiles": (PCSGE([], pooling="quantile"), members),
        "CRPS of the mixture": (PCSGE([], pooling="mixture"), members),
    }
    table = pd.DataFrame(columns=["members' terms (s)", "tuning (s)"], dtype=float)
    for name, (model, forecasts) in cases.items():
        loss, once = timed(partial(model._loss, forecasts, y, errors))
        _, seconds = timed(partial(gate.tune, np.full(6, np.nan), loss, np.ones(n_rows), 1e-4))
        table.loc[name] = once, seconds
    show("Six etas for 10,000 rows and 12 members of 99 quantiles", table, digits=2)
    check("the slowest tuning", table["tuning (s)"].max(), "<", 1, "seconds")


if __name__ == "__main__":
    weighting()
    tuning()
    finish()
