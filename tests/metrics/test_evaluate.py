import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from skprob import metrics
from skprob.distributions import Normal, Scenarios
from skprob.metrics import evaluate

RNG = np.random.default_rng(0)
TIMES = pd.date_range("2024-10-27", periods=130, freq="h", tz="Europe/Berlin")
Y = pd.Series(RNG.normal(size=130), TIMES)
FORECASTS = {"wide": Normal(np.zeros(130), 3), "right": Normal(0 * Y, 1)}
PATHS = RNG.normal(size=(130, 9, 2))
CRPS = {"crps": metrics.crps}


def test_the_main_scores():
    table = evaluate(Y, FORECASTS, reference="wide", nominal=0.5)
    assert table.index.tolist() == ["wide", "right"]
    expected = {
        "crps": metrics.crps(Y, FORECASTS["right"]),
        "skill": metrics.skill_score(Y, FORECASTS["right"], FORECASTS["wide"]),
        "pinball_loss": metrics.pinball_loss(Y, FORECASTS["right"]),
        "mae": Y.abs().mean(),
        "rmse": np.sqrt((Y**2).mean()),
        "bias": -Y.mean(),
        "coverage": np.mean(Y.abs() < norm.ppf(0.75)),
        "width": 2 * norm.ppf(0.75),
        "count": 130,
    }
    assert table.loc["right"].to_dict() == pytest.approx(expected)


def test_groups_with_weights():
    lead, weights = pd.Series(np.arange(130) % 3, TIMES, name="lead"), np.arange(130) % 5
    table = evaluate(Y, FORECASTS, by=lead, sample_weight=weights, reference="wide")
    assert table.index.names == ["model", "lead"]
    rows = (lead == 2).to_numpy()
    wide, right = (np.average(f.crps(Y)[rows], weights=weights[rows]) for f in FORECASTS.values())
    assert_allclose(table.loc[("right", 2), ["crps", "skill"]], [right, 1 - right / wide])


def test_the_calendar_is_that_of_the_local_clock():
    def counts(by):
        return evaluate(Y, FORECASTS["wide"], by=by, scores=CRPS)["count"].tolist()

    assert counts("day") == [25, 24, 24, 24, 24, 9]
    assert counts("month") == [121, 9]
    assert counts("hour")[1:4] == [6, 7, 6]
    assert counts(["month", np.arange(130) < 5]) == [116, 5, 9]


def test_index_levels_and_plain_lists_of_labels():
    sites = ["north", "hour"] * 65
    y = Y.set_axis(pd.MultiIndex.from_arrays([TIMES, sites], names=["time", "site"]))
    for by in ("site", sites, pd.DataFrame({"site": sites}), pd.Categorical(sites)):
        table = evaluate(y, {"wide": FORECASTS["wide"]}, by=by, scores={"bias": metrics.bias})
        assert table.loc[("wide", "north"), "bias"] == pytest.approx(-Y.iloc[::2].mean())


def test_scenarios_together_and_by_output():
    y = pd.DataFrame({"b": Y.where(np.arange(130) < 100), "a": Y})
    forecast = Scenarios(PATHS, ["a", "b"])
    forecasts = {"one": forecast, "same": forecast.select(["b", "a"])}
    table = evaluate(y, forecasts)
    assert_allclose(table["total_crps"], metrics.total_crps(y, forecast))
    assert table["count"].tolist() == [230, 230]
    table = evaluate(y, forecasts, by=["output", "month"], reference="one")
    assert table.loc["one", "count"].tolist() == [121, 9, 100]
    expected = metrics.crps(Y.iloc[:100], forecast.marginal("b")[:100])
    assert_allclose(table.xs("b", level="output")["crps"], expected)
    assert_allclose(table["skill"], 0)


def test_a_score_that_looks_back_in_time_sees_the_timestamps():
    rows = RNG.permutation(130)
    table = evaluate(Y.iloc[rows], FORECASTS["wide"], scores={"mase": metrics.mase})
    assert table["mase"].item() == pytest.approx(Y.abs().mean() / Y.diff().abs().mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "lead"}, r"by=X\['lead'\]"),
        ({"by": [1, 2]}, r"\(2,\).*\(130,\)"),
        ({"by": Y.where(Y > 0)}, "no label"),
        ({"by": Y[::-1]}, "another order"),
        ({"reference": "best"}, "must name one of"),
        ({"nominal": 80}, "0.9 for 90"),
        ({"scores": {}}, "at least one"),
        ({"forecasts": {}}, "no forecast"),
        ({"y_true": Y.where(Y > 0)}, "NaN"),
        (
            {"forecasts": {**FORECASTS, "late": Normal(0 * Y.shift(freq="h"), 1)}},
            "different indexes",
        ),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        evaluate(**{"y_true": Y, "forecasts": FORECASTS, **options})
