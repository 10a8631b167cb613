import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.dummy import DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks

from skprob import PCSGE, Climatology, CSGERegressor, ParametricForecaster
from skprob.base import ForecasterMixin
from skprob.distributions import Mixture, Normal, Quantiles
from skprob.ensemble import soft_gate
from skprob.ensemble._factors import FACTORS
from skprob.metrics import crps
from skprob.model_selection import backtest

NO_GATING = dict.fromkeys(FACTORS, 0)
WEATHER = {"a": ["a"], "b": ["b"], "c": ["c"]}


class Echo(RegressorMixin, BaseEstimator):
    """Its forecast is one of its columns."""

    def __init__(self, column=0):
        self.column = column

    def fit(self, X, y, sample_weight=None):
        self.rows_ = len(X)
        return self

    def predict(self, X):
        return np.asarray(X)[:, self.column].astype(float)


class NormalEcho(ForecasterMixin, Echo):
    def predict_dist(self, X):
        return Normal(Echo.predict(self, X), 0.1)


def simulate(n, seed):
    """Forecasts of y: a is good in strong wind, b at short leads, and c is middling throughout."""
    rng = np.random.default_rng(seed)
    wind, lead = rng.uniform(size=n), np.arange(n) % 12 + 1.0
    y = wind + rng.normal(0, 0.02, n)
    spreads = {"a": 0.3 - 0.28 * wind, "b": 0.025 * lead, "c": 0.3}
    X = pd.DataFrame({name: y + rng.normal(0, spread, n) for name, spread in spreads.items()})
    X = X.assign(wind=wind, lead=lead)
    return X.set_axis(
        pd.date_range("2024-01-01", periods=n, freq="h") + pd.Timedelta(days=200 * seed)
    ), y


X, y = simulate(2400, 0)
X_NEXT, Y_NEXT = simulate(2400, 1)


def ensemble(kind=CSGERegressor, level="weather", **params):
    """The three forecasts as weather models with one power model, or the other way round."""
    echo = Echo if kind is CSGERegressor else NormalEcho
    if level == "weather":
        model = kind([("echo", echo())], weather_models=WEATHER)
    else:
        model = kind([(name, echo(i)) for i, name in enumerate(WEATHER)])
    return model.set_params(**{"lead_time": "lead", "local_columns": ["wind"], "cv": 2} | params)


def error(model, X=X_NEXT):
    if isinstance(model, PCSGE):
        return crps(Y_NEXT, model.predict_dist(X))
    return np.sqrt(np.mean((model.predict(X) - Y_NEXT) ** 2))


@pytest.fixture(scope="module", params=[CSGERegressor, PCSGE])
def fitted(request):
    return ensemble(request.param).fit(X, y)


@parametrize_with_checks(
    [CSGERegressor([("line", Ridge()), ("tree", DecisionTreeRegressor(max_depth=2))], cv=2)],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": (
            "Repeating a row changes the folds and the neighbours; a weight does not."
        )
    },
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_weights_find_the_wind_and_the_lead_time(fitted):
    weights = fitted.predict_weights(X_NEXT)
    assert list(weights) == ["a/echo", "b/echo", "c/echo"]
    assert weights.index.equals(X_NEXT.index)
    strong, light, short, long = (
        X_NEXT.wind > 0.8,
        X_NEXT.wind < 0.2,
        X_NEXT.lead < 3,
        X_NEXT.lead > 9,
    )
    assert weights["a/echo"][strong & long].mean() > 0.8
    assert weights["a/echo"][light].mean() < 0.35
    assert weights["b/echo"][light & short].mean() > 0.8
    assert weights["b/echo"][long].mean() < 0.3


@pytest.mark.parametrize("level", ["weather", "power"])
@pytest.mark.parametrize("kind", [CSGERegressor, PCSGE])
def test_each_factor_lowers_the_test_error(kind, level):
    def with_factors(*aspects):
        tuned = [f"{level}_{aspect}" for aspect in aspects]
        eta = {name: 0 for name in FACTORS if name not in tuned}
        return error(ensemble(kind, level, eta=eta).fit(X, y))

    equal, whole = with_factors(), with_factors("global", "local", "lead")
    for aspect in "global", "local", "lead":
        assert whole < with_factors(aspect) < 0.98 * equal
    assert whole < 0.98 * min(with_factors("global", "local"), with_factors("global", "lead"))


def test_weights_come_close_to_the_inverse_variances():
    spreads = np.column_stack([0.3 - 0.28 * X_NEXT.wind, 0.025 * X_NEXT.lead, [0.3] * 2400])
    best = np.sqrt(np.mean(1 / (spreads**-2.0).sum(axis=1)))
    assert error(ensemble().fit(X, y)) < 1.06 * best


@pytest.mark.parametrize("level", ["weather", "power"])
@pytest.mark.parametrize("kind", [CSGERegressor, PCSGE])
def test_a_member_of_pure_noise_costs_under_one_percent(kind, level):
    rng = np.random.default_rng(2)
    noisy, noisy_next = (table.assign(noise=rng.uniform(size=2400)) for table in (X, X_NEXT))
    model = ensemble(kind, level)
    before = error(clone(model).fit(X, y))
    if level == "weather":
        model.weather_models = WEATHER | {"noise": ["noise"]}
        noisy, noisy_next = (t[["noise", *X.columns]] for t in (noisy, noisy_next))
    else:
        model.estimators = [*model.estimators, ("noise", type(model.estimators[0][1])(5))]
    assert error(model.fit(noisy, y), noisy_next) < 1.01 * before


def test_factors_are_the_soft_gate_of_the_mean_errors():
    model = ensemble(eta=2, lead_smoothing=0, n_neighbors=30).fit(X, y)
    errors = X[list(WEATHER)].sub(y, axis=0) ** 2
    by_lead = errors.groupby(X.lead).mean()
    rows = X_NEXT[:40]
    nearest = np.abs(rows[["wind"]].values - X.wind.values).argsort()[:, :30]
    expected = {
        "weather_global": np.tile(errors.mean(), (40, 1)),
        "weather_lead": (by_lead / by_lead.mean()).loc[rows.lead],
        "weather_local": errors.values[nearest].mean(axis=1),
        "power_global": np.ones((40, 3)),
    }
    for factor, values in expected.items():
        np.testing.assert_allclose(model.predict_weights(rows, factor), soft_gate(values, 2))
    np.testing.assert_allclose(model.member_errors_, errors.mean())


def test_the_six_factors_multiply_to_the_weights():
    members = [("echo", Echo()), ("line", LinearRegression())]
    model = ensemble(estimators=members, power_models={"c": "line"}, eta=1.5).fit(X, y)
    assert model.member_names_ == ["a/echo", "a/line", "b/echo", "b/line", "c/line"]
    product = np.prod([model.predict_weights(X_NEXT[:50], f) for f in FACTORS], axis=0)
    np.testing.assert_allclose(
        model.predict_weights(X_NEXT[:50]), product / product.sum(1)[:, None]
    )


def test_members_see_their_own_and_the_shared_columns_and_are_refitted():
    model = ensemble(estimators=[("line", LinearRegression())]).fit(X, y)
    alone = LinearRegression().fit(X[["b", "wind", "lead"]], y)
    np.testing.assert_array_equal(model.estimators_[1].feature_names_in_, ["b", "wind", "lead"])
    np.testing.assert_allclose(model.estimators_[1].coef_, alone.coef_)


def test_a_member_that_memorises_is_not_trusted():
    members = [("line", LinearRegression()), ("memory", KNeighborsRegressor(1))]
    model = CSGERegressor(members, cv=2).fit(X[["c"]], y)
    assert model.predict_weights(X_NEXT[["c"]])["line"].mean() > 0.8


def test_local_skill_leaves_out_the_hours_beside_a_row():
    # Each spell of eight hours has its own weather and errors, and neither tells of the other.
    rng = np.random.default_rng(0)
    spells = pd.DataFrame(rng.normal(size=(300, 4)), columns=["a", "b", "c", "wind"])
    table = spells.loc[spells.index.repeat(8)].assign(lead=1).set_axis(X.index)
    table = table.sample(frac=1, random_state=0)
    honest, leaking = (
        ensemble(n_neighbors=7, gap=gap).fit(table, np.zeros(2400)).eta_["weather_local"]
        for gap in (12, 0)
    )
    assert honest < 0.1 < 0.5 < leaking


@pytest.mark.filterwarnings("ignore:In .* far outside the training range")
def test_unseen_and_unknown_lead_times():
    model = ensemble(eta=1, lead_smoothing=0).fit(X[X.lead != 3], y[X.lead != 3])
    rows = X_NEXT[:8].assign(lead=[2, 3, 4, 12, 500, 1, 0, np.nan])
    weight = model.predict_weights(rows, "weather_lead")["b/echo"].to_numpy()
    assert weight[0] > weight[1] > weight[2] > weight[3] == weight[4]
    assert weight[5] == weight[6]
    assert weight[7] == pytest.approx(1 / 3)


@pytest.mark.parametrize("jitter", [0, 0.1])
def test_smoothing_steadies_the_lead_weights(jitter):
    lead = np.arange(2400) % 200 + 1 + jitter * X.wind
    rough, smooth = (
        ensemble(eta=1, lead_smoothing=width)
        .fit(X.assign(lead=lead, b=X.c.values - y + X.c.mean()), y)
        .predict_weights(X[:150].assign(lead=np.arange(50, 200)), "weather_lead")["c/echo"]
        .std()
        for width in (0, 0.1)
    )
    assert smooth < rough / 3


def test_each_weather_model_may_have_its_own_lead_time():
    def ages(table):
        return table.assign(lead=pd.to_timedelta(table.lead, unit="h")).rename(
            columns={"lead": "age"}
        )

    model = ensemble(weather_models=WEATHER | {"b": ["b", "age"]}, lead_time={"b": "age"})
    model.set_params(estimators=[("echo", Echo())]).fit(ages(X), y)
    weights = model.predict_weights(ages(X_NEXT), "weather_lead")
    np.testing.assert_allclose(weights["a/echo"], weights["c/echo"])
    assert weights["b/echo"].iloc[0] > 0.9 > 0.3 > weights["b/echo"].iloc[11]


@pytest.mark.parametrize(
    "params",
    [
        {"radius": "auto"},
        {"radius": 0.2},
        {"local_columns": None},
        {"local_columns": None, "feature_weights": {"a": 0, "b": 0, "c": 0}},
        {"loss": "absolute_error"},
    ],
)
def test_other_settings_find_the_local_skill(params):
    weights = ensemble(**params).fit(X, y).predict_weights(X_NEXT, "weather_local")["a/echo"]
    assert weights[X_NEXT.wind > 0.8].mean() > weights[X_NEXT.wind < 0.2].mean() + 0.3


def test_regularization_and_fixed_etas(fitted):
    assert clone(fitted).set_params(regularization=10).fit(X, y).eta_ == NO_GATING
    eta = clone(fitted).set_params(eta={"weather_lead": 7}).fit(X, y).eta_
    assert eta["weather_lead"] == 7
    assert eta["weather_local"] > 0 == eta["power_local"]


def test_etas_do_not_depend_on_the_unit():
    scaled = X.assign(**{name: X[name] * 3e4 for name in WEATHER})
    small, large = (ensemble(regularization=0.01).fit(*d).eta_ for d in ((X, y), (scaled, y * 3e4)))
    assert large == pytest.approx(small, abs=1e-6)


def test_rows_of_zero_weight_do_not_count():
    weights = (np.arange(2400) < 1200) * 5.0
    weighted = ensemble(cv=4).fit(X, np.where(weights > 0, y, 9), sample_weight=weights)
    np.testing.assert_allclose(
        weighted.predict(X_NEXT), ensemble().fit(X[:1200], y[:1200]).predict(X_NEXT)
    )


def test_pooling():
    rows = X_NEXT[:30]
    mixed, averaged = (ensemble(PCSGE, pooling=p, eta=2).fit(X, y) for p in ("mixture", "quantile"))
    weights, centres = mixed.predict_weights(rows).values, rows[list(WEATHER)].values
    mixture, quantiles = mixed.predict_dist(rows), averaged.predict_dist(rows)
    assert isinstance(mixture, Mixture)
    assert isinstance(quantiles, Quantiles)
    each = np.column_stack([Normal(centre, 0.1).cdf(0.5) for centre in centres.T])
    np.testing.assert_allclose(mixture.cdf(0.5), (weights * each).sum(axis=1))
    expected = Normal((weights * centres).sum(axis=1), 0.1).quantile([0.1, 0.7])
    np.testing.assert_allclose(quantiles.quantile([0.1, 0.7]), expected)


@pytest.mark.parametrize("pooling", ["quantile", "mixture"])
@pytest.mark.filterwarnings("ignore:In .* far outside the training range")
def test_bounds_censor_the_members_and_keep_the_point_masses(pooling):
    model = ensemble(PCSGE, pooling=pooling, bounds=(0, 1.1)).fit(X[:300], y[:300])
    forecast = model.predict_dist(X_NEXT[:40].assign(a=2, b=3, c=2))
    assert forecast.bounds == (0, 1.1)
    assert forecast.point_mass(1.1).min() > 0.98
    assert ensemble(bounds=(0, 1.1)).fit(X, y).predict(X_NEXT).min() == 0


def test_an_outage_gives_the_ensemble_of_the_rest(fitted):
    rest = {name: WEATHER[name] for name in "bc"}
    smaller = clone(fitted).set_params(weather_models=rest, eta=fitted.eta_)
    expected = smaller.fit(X.drop(columns="a"), y).predict(X_NEXT.drop(columns="a"))
    np.testing.assert_allclose(fitted.predict(X_NEXT.drop(columns="a")), expected)
    out = np.arange(2400) % 3 == 0
    patchy = fitted.predict(X_NEXT.assign(a=X_NEXT.a.mask(out)))
    np.testing.assert_allclose(patchy, np.where(out, expected, fitted.predict(X_NEXT)))


def test_gaps_in_training_are_left_out_for_that_model_alone():
    patchy = X.assign(a=X.a.mask(np.arange(2400) % 3 > 0))
    model = ensemble().fit(patchy, y)
    assert [member.rows_ for member in model.estimators_] == [800, 2400, 2400]
    assert error(model) < 1.03 * error(ensemble().fit(X, y))


def test_a_feed_that_ran_only_in_easy_weather_does_not_look_better():
    rng = np.random.default_rng(0)
    easy = np.arange(2400) % 400 < 200
    table = X.assign(**{name: y + rng.normal(0, np.where(easy, 0.05, 0.3)) for name in WEATHER})
    errors = ensemble(eta=0).fit(table.assign(a=table.a.where(easy)), y).member_errors_
    assert errors["a/echo"] == pytest.approx(errors["b/echo"], rel=0.15)


def test_a_member_that_returns_nan_is_absent():
    def patchy(table):
        return table.assign(a=table.a.mask(table.lead < 4))

    as_weather, as_power = (
        ensemble(level=level).fit(patchy(X), y) for level in ("weather", "power")
    )
    assert not as_power.predict_weights(patchy(X_NEXT))["a"][X_NEXT.lead < 4].any()
    np.testing.assert_allclose(
        as_power.predict(patchy(X_NEXT)), as_weather.predict(patchy(X_NEXT)), atol=1e-5
    )


def test_rows_with_no_member(fitted):
    rows = X_NEXT[:4].copy()
    rows.iloc[2, :3] = np.nan
    with pytest.raises(ValueError, match=r"1 of 4 rows \(2024-07-19 02:00:00\).*fallback"):
        fitted.predict(rows)
    with pytest.warns(UserWarning, match=r"NaN in 1 of 104 rows"):
        clone(fitted).fit(pd.concat([X[:100], rows.set_axis(X.index[100:104])]), y[:104])
    fallback = Climatology() if isinstance(fitted, PCSGE) else DummyRegressor()
    model = clone(fitted).set_params(fallback=fallback).fit(X, y)
    assert model.predict_weights(rows)["fallback"].tolist() == [0, 0, 1, 0]
    assert model.predict(rows)[2] == pytest.approx(y.mean(), abs=0.005)
    np.testing.assert_allclose(model.predict(rows[:2]), fitted.predict(rows[:2]), atol=1e-3)
    assert model.predict(rows[["wind", "lead"]]) == pytest.approx(y.mean(), abs=0.005)


def test_a_feed_that_starts_late_can_be_backtested():
    table = X[:600].assign(a=X.a[400:600])
    line = ParametricForecaster(LinearRegression(), heteroscedastic=False, cv=2)
    model = ensemble(PCSGE, estimators=[("line", line)], pooling="mixture", cv=4)
    with pytest.warns(UserWarning, match="a/line.*no weight"):
        forecast = backtest(model, table, y[:600], start=X.index[300], step="250h")
    assert not forecast.weights[:250, 0].any()
    assert forecast.weights[250:, 0].all()


def test_columns_that_are_not_an_outage_are_refused(fitted):
    for table in X_NEXT.drop(columns="wind"), X_NEXT.rename(columns={"a": "A"}):
        with pytest.raises(ValueError, match="feature names"):
            fitted.predict(table)


def test_three_way_split():
    order = np.random.default_rng(0).permutation(2400)
    model = ensemble(cv="three_way").fit(X.iloc[order], y[order])
    assert model.estimators_[0].rows_ == 800
    np.testing.assert_allclose(model.member_errors_["b/echo"], ((X.b - y)[800:1600] ** 2).mean())
    assert error(model) < 1.05 * error(ensemble().fit(X, y))


def test_prefitted_members_are_not_fitted_again():
    member = Echo().fit(X[:7], y[:7])
    prefit = ensemble(estimators=[("echo", member)], cv="prefit").fit(X, y)
    frozen = ensemble(estimators=[("echo", FrozenEstimator(member))]).fit(X, y)
    assert prefit.estimators_[0].rows_ == frozen.estimators_[0].rows_ == 7
    np.testing.assert_allclose(prefit.predict(X_NEXT), frozen.predict(X_NEXT))


def test_partial_fit_gives_the_records_of_one_fit(fitted):
    model = clone(fitted).set_params(eta=2, forgetting_factor=0.999)
    whole = clone(model).fit(X, y)
    model.partial_fit(X[:1000], y[:1000]).partial_fit(X[1000:1001], y[1000:1001])
    model = pickle.loads(pickle.dumps(model)).partial_fit(X[1001:], y[1001:])
    assert model.estimators_[0].rows_ == 1000
    np.testing.assert_allclose(model.predict(X_NEXT), whole.predict(X_NEXT))


def test_forgetting_follows_a_feed_that_goes_bad():
    broken = X_NEXT.assign(b=X_NEXT.b + 0.5)[:300]
    broken.index = X.index[:300] + pd.Timedelta(hours=2400)
    weights = [
        ensemble(forgetting_factor=factor)
        .fit(X, y)
        .partial_fit(broken, Y_NEXT[:300])
        .predict_weights(broken)["b/echo"]
        .mean()
        for factor in (1, 0.99)
    ]
    assert weights[1] < 0.1 < weights[0]


def test_nested_parameters_work_in_a_search():
    members = [("ridge", Ridge()), ("mean", DummyRegressor())]
    model = CSGERegressor(members, eta=0, cv=2)
    grid = {"ridge__alpha": [1e6, 1], "mean": ["drop", DummyRegressor()]}
    search = GridSearchCV(model, grid, cv=TimeSeriesSplit(2)).fit(X[:300], y[:300])
    assert search.best_params_ == {"ridge__alpha": 1, "mean": "drop"}
    assert search.best_estimator_.member_names_ == ["ridge"]
    assert len(members) == 2
    assert isinstance(members[1][1], DummyRegressor)


def test_seed_repeats_for_any_n_jobs(capsys):
    model = ensemble(
        estimators=[("tree", DecisionTreeRegressor(splitter="random"))], random_state=0
    )
    expected = clone(model).fit(X[:300], y[:300]).predict(X_NEXT)
    with parallel_config(backend="threading"):
        model.set_params(n_jobs=2, verbose=True).fit(X[:300], y[:300])
    np.testing.assert_array_equal(model.predict(X_NEXT), expected)
    assert "9/9" in capsys.readouterr().err


def test_text_and_time_columns_go_to_the_members():
    def labelled(table):
        return (
            table.assign(state=pd.Categorical(["on"] * 2400))
            .reset_index(names="when")
            .iloc[:, [*range(1, 7), 0]]
        )

    model = ensemble(local_columns=None, time="when").fit(labelled(X), y)
    expected = ensemble(local_columns=None).fit(X, y).predict(X_NEXT)
    np.testing.assert_allclose(model.predict(labelled(X_NEXT)), expected)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"estimators": []}, "list of .name, estimator. pairs"),
        ({"estimators": [Echo()]}, "pairs"),
        ({"estimators": [("x", Echo()), ("x", Echo())]}, "different names"),
        ({"estimators": [("eta", Echo())]}, "cannot be called"),
        ({"estimators": [("x", "drop")]}, "no member"),
        ({"weather_models": ["a"]}, "dict of each model's columns"),
        ({"weather_models": {"a": ["typo"]}}, "typo"),
        ({"power_models": {"d": ["echo"]}}, "keys are among"),
        ({"power_models": {"a": ["gbt"]}}, "names .'gbt'."),
        ({"lead_time": "typo"}, "lead_time names 'typo'"),
        ({"eta": -1}, "eta must be"),
        ({"eta": {"local": 1}}, "weather_local"),
        ({"regularization": np.nan}, "regularization"),
        ({"radius": "best"}, "radius"),
        ({"n_neighbors": 0}, "n_neighbors"),
        ({"forgetting_factor": 0}, "forgetting_factor"),
        ({"feature_weights": [1, 2]}, "5 columns"),
        ({"local_columns": []}, "empty"),
        ({"cv": "thirds"}, "three_way"),
        ({"loss": "crps"}, "squared_error"),
    ],
)
def test_bad_parameters(params, message):
    model = ensemble()
    vars(model).update(params)
    with pytest.raises(ValueError, match=message):
        model.fit(X[:100], y[:100])


def test_bad_members_and_data():
    with pytest.raises(TypeError, match="ParametricForecaster"):
        PCSGE([("line", LinearRegression())]).fit(X, y)
    with pytest.raises(ValueError, match="NaN or infinity in 200 of 2400"):
        ensemble().fit(X, np.where(X.lead == 1, np.nan, y))
    with pytest.raises(ValueError, match="No member could be"):
        ensemble().fit(X.assign(a=np.nan, b=np.nan, c=np.nan), y)
    with pytest.raises(ValueError, match="member 'a/line'"):
        ensemble(estimators=[("line", LinearRegression())]).fit(X.assign(wind=np.nan), y)
