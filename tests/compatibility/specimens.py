"""Small objects of every storable class, made from simulated data, and what is asked of each."""

import copy
import gzip
import pickle
from pathlib import Path

import numpy as np
from scipy.stats import rankdata
from sklearn.model_selection import GridSearchCV

import skprob
from skprob import copulas, distributions, io, metrics, model_selection
from skprob.datasets import make_wind_farms
from skprob.decisions import Bidder
from skprob.preprocessing import to_wide

FOLDER = Path(__file__).with_name("stored")
LEVELS = [0.05, 0.3, 0.5, 0.9]
BOUNDS = (0, 1)


def save(path, record):
    path.write_bytes(gzip.compress(pickle.dumps(record, protocol=5), mtime=0))


def load(path):
    return pickle.loads(gzip.decompress(path.read_bytes()))


def answers(subject, X, y):
    """What an object says of rows it has not seen. Stored answers rely on these questions."""
    if isinstance(subject, distributions.Forecast):
        return {
            "quantiles": subject.quantile(LEVELS),
            "mean": subject.mean(),
            "crps": subject.crps(y),
            "index": np.array([str(label) for label in subject.to_frame().index]),
        }
    if isinstance(subject, model_selection.OutOfFold):
        return {"rows": subject.rows} | answers(subject.forecast, X, y)
    if isinstance(subject, Bidder):
        updated = copy.deepcopy(subject).partial_fit(y)
        return {"bid": np.asarray(subject.bid(X)), "updated": np.asarray(updated.bid(X))}
    if isinstance(subject, Exception):
        return {"message": np.array(str(subject))}
    if isinstance(subject, type(metrics.crps_scorer)):
        return {"score": np.array(subject(_Echo(), X, y))}
    if hasattr(subject, "split"):
        return {"folds": np.concatenate([rows for fold in subject.split(X) for rows in fold])}
    if isinstance(subject, GridSearchCV):
        found = {"score": np.array(subject.score(X, y)), **answers(subject.cv, X, y)}
        return found | answers(subject.best_estimator_, X, y)
    found = {}
    if isinstance(subject, copulas.Copula):
        found["draws"] = np.asarray(subject.sample(20, random_state=0))
    elif hasattr(subject, "transform"):
        found["features"] = np.asarray(subject.transform(X))
    else:
        found["predict"] = subject.predict(X)
    if hasattr(subject, "predict_dist"):
        found["quantiles"] = subject.predict_dist(X).quantile(LEVELS)
    if hasattr(subject, "predict_total"):
        found["total"] = subject.predict_total(X).quantile(LEVELS)
    if hasattr(subject, "predict_weights"):
        found["weights"] = np.asarray(subject.predict_weights(X))
    if hasattr(subject, "partial_fit"):
        updated = copy.deepcopy(subject).partial_fit(X, y)
        found["updated"] = updated.predict(X) if "predict" in found else updated.correlation_
    return {question: np.asarray(answer) for question, answer in found.items()}


class _Echo:
    """A model whose input is its forecast."""

    def predict_dist(self, X):
        return X


def specimens():
    """Each name with a function that makes the object, and the rows `X` and `y` to ask it about."""
    kinds = _single_site, _several_outputs, _operation, _parts, _copulas, _distributions, _judges
    return {name: make for kind in kinds for name, make in kind().items()}


def _fitted(X, y, n_unseen=12, **estimators):
    def recipe(estimator):
        def make():
            estimator.fit(X[:-n_unseen], None if y is None else y[:-n_unseen])
            return estimator, X[-n_unseen:], None if y is None else y[-n_unseen:]

        return make

    return {name: recipe(estimator) for name, estimator in estimators.items()}


def _trees(**params):
    small = {"n_estimators": 3, "num_leaves": 4, "learning_rate": 0.5, "n_refinements": 1, "cv": 2}
    return skprob.QuantileGBT(bounds=BOUNDS, random_state=0, **small | params)


def _network(**params):
    small = {"n_hidden": 3, "max_iter": 20, "levels": [0.1, 0.5, 0.9], "bounds": BOUNDS}
    return skprob.QuantileNetwork(random_state=0, **small | params)


def _single_site():
    farm = make_wind_farms(n_days=9, n_weather_models=2, last_power=True, random_state=0)
    X = farm.power_forecast.join(farm.X[["lead_hours", "last_power"]])
    labelled = X.assign(shift=np.where(X.index.hour < 12, "early", "late"))
    labelled = labelled.astype({"shift": "category"})
    members = {"columns": ["nwp1", "nwp2"], "bounds": BOUNDS}
    shared = {"bounds": BOUNDS, "cv": 2}
    gated = shared | {
        "estimators": [("network", _network()), ("climate", skprob.Climatology(levels=LEVELS))],
        "weather_models": {"first": ["nwp1"], "second": ["nwp2"]},
        "lead_time": "lead_hours",
        "random_state": 0,
    }
    return {
        **_fitted(farm.X, None, wind_features=skprob.WindFeatures()),
        **_fitted(
            labelled,
            farm.y,
            gbt_joint=_trees(),
            gbt_independent=_trees(strategy="independent", levels=[0.1, 0.5, 0.9]),
            network=_network(),
            analogs=skprob.AnalogEnsemble(bounds=BOUNDS),
        ),
        **_fitted(
            X,
            farm.y,
            climatology=skprob.Climatology(bounds=BOUNDS),
            persistence=skprob.Persistence(lead_time="lead_hours", levels=LEVELS, bounds=BOUNDS),
            temporal=skprob.TemporalNetwork(
                levels=LEVELS,
                bounds=BOUNDS,
                n_channels=4,
                n_networks=2,
                max_iter=10,
                random_state=0,
            ),
            network_random=_network(random_hidden=True),
            analogs_on_forecast=skprob.AnalogEnsemble(
                10, estimator=_network(), lead_time="lead_hours", lead_window=3, **shared
            ),
            per_level=skprob.PerLevelForecaster(levels=[0.1, 0.5, 0.9], bounds=BOUNDS),
            kde=skprob.KDEForecaster(bounds=BOUNDS),
            kde_beta=skprob.KDEForecaster(kernel="beta", bounds=BOUNDS),
            parametric=skprob.ParametricForecaster(_network(), lead_time="lead_hours", **shared),
            parametric_beta=skprob.ParametricForecaster(_network(), distribution="beta", **shared),
            emos=skprob.EMOS(**members),
            dressing_bma=skprob.EnsembleDressing("bma", **members),
            dressing_skd=skprob.EnsembleDressing("skd", **members),
            dressing_akd=skprob.EnsembleDressing("akd", **members),
            risk_index=skprob.RiskIndexForecaster(n_categories=2, **members),
            kalman=skprob.KalmanErrorForecaster(column="nwp1", bounds=BOUNDS),
            calibrated=skprob.CalibratedForecaster(_network(), **shared),
            pcsge=skprob.PCSGE(**gated),
            pcsge_mixture=skprob.PCSGE(pooling="mixture", **gated),
            csge=skprob.CSGERegressor(**gated),
        ),
    }


def _several_outputs():
    farms = make_wind_farms(6, n_days=9, area_km=60, random_state=0)
    X, y = farms.power_forecast, farms.y
    references = y.iloc[:, 1:]
    shared = {"n_scenarios": 30, "cv": 2, "random_state": 0}
    weather, power = make_wind_farms(n_days=40, return_X_y=True, random_state=0)
    speed = np.hypot(weather["u100"], weather["v100"])
    speeds, powers = (wide.iloc[:, :4] for wide in to_wide(speed, power, closed="right"))
    return {
        **_fitted(
            X,
            y,
            copula_forecaster=skprob.CopulaForecaster(_network(), sites=farms.sites, **shared),
            stacking=skprob.TurbineStackingForecaster(
                _network(bounds=(0, 6)), _network(), cv=2, random_state=0
            ),
        ),
        **_fitted(X, references, upscaler=skprob.CopulaUpscaler(_network(), farms.sites, **shared)),
        **_fitted(
            speeds,
            powers,
            n_unseen=3,
            bayesian=skprob.BayesianTrajectoryForecaster(
                bounds=BOUNDS, n_draws=400, n_scenarios=30, random_state=0
            ),
            copula_over_leads=skprob.CopulaForecaster(
                _network(), copulas.GaussianCopula("exponential"), lead_time="hour_ending", **shared
            ),
        ),
    }


def _operation():
    farm = make_wind_farms(n_days=40, capacity=50, random_state=0)
    X = farm.X.assign(available=50.0 - 10 * (farm.X.index.day == 9) * (farm.y < 35), limit=45.0)
    recent = farm.X.assign(last_power=farm.y.shift(2), last_power_age_hours=2.0)
    farms = make_wind_farms(3, n_days=12, area_km=60, random_state=0)
    long = farms.power_forecast.stack().rename_axis(["time", "site"]).to_frame("guess")
    line = skprob.EMOS(columns=["guess"], bounds=BOUNDS)
    guess = farm.power_forecast.set_axis(["guess"], axis=1) / 50
    return {
        **_fitted(
            X,
            farm.y,
            wind_farm=skprob.WindFarmForecaster(_trees(), capacity="available", limit="limit"),
            capacity=skprob.CapacityForecaster(_network(), capacity="available", limit="limit"),
        ),
        **_fitted(
            recent,
            farm.y.rename("power"),
            wind_farm_intraday=skprob.WindFarmForecaster(_trees(), capacity=50),
        ),
        **_fitted(guess, farm.y / 50, tracking=skprob.TrackingForecaster(line)),
        **_fitted(
            guess.assign(last_power=recent["last_power"] / 50, last_power_age_hours=2.0),
            farm.y / 50,
            intraday=skprob.IntradayForecaster(line),
        ),
        **_fitted(
            long.reset_index("site"),
            farms.y.stack().to_numpy(),
            pooled=skprob.PooledForecaster(line, site="site"),
            portfolio=skprob.PortfolioForecaster(line, site="site", n_scenarios=30, random_state=0),
        ),
    }


def _parts():
    """Models that hold private classes which no other specimen does."""
    farm = make_wind_farms(n_days=30, random_state=0)
    farms = make_wind_farms(2, n_days=20, random_state=0)
    long = farms.power_forecast.stack().rename_axis(["time", "site"]).to_frame("ws100") * 12
    speed, error = np.random.default_rng(0).normal(size=(2, 2, 3000))
    speed = 7 * np.hypot(*speed)
    speed[-12:] = np.linspace(20, 28, 12)
    storm = np.where(speed > 23, 0, np.clip((speed + error[0]) / 12, 0, 1) ** 3)
    feeds = make_wind_farms(n_days=40, n_weather_models=3, random_state=0)
    vendor = feeds.X.assign(vendor=feeds.power_forecast["nwp3"])
    several = skprob.WindFarmForecaster(_trees(), capacity=1, power_forecasts=["vendor"])
    return {
        **_fitted(vendor.drop(columns=feeds.weather_models["nwp3"]), feeds.y, feeds=several),
        **_fitted(farm.X, farm.y, pool=skprob.WindFarmForecaster(capacity=1, preset="accurate")),
        **_fitted(np.c_[speed, error[1]], storm, edge_regime=_network(max_iter=50)),
        **_fitted(
            long.reset_index("site"),
            farms.y.stack().to_numpy(),
            wind_farm_sites=skprob.WindFarmForecaster(_trees(), capacity=1, site="site"),
        ),
    }


def _copulas():
    power = make_wind_farms(3, n_days=9, area_km=60, random_state=0).y
    return _fitted(
        rankdata(power, axis=0) / (len(power) + 1),
        None,
        copula_gaussian=copulas.GaussianCopula(forgetting_factor=0.99),
        copula_student=copulas.StudentCopula(),
        copula_independence=copulas.IndependenceCopula(),
        copula_vine=copulas.VineCopula(),
    )


def _distributions():
    farms = make_wind_farms(2, n_days=1, random_state=0)
    joint = farms.y[:3]
    y, index = joint["farm1"], joint.index
    draws = np.random.default_rng(0).uniform(size=(3, 5, 2)).round(1)
    values, other = draws[..., 0], draws[..., 1] + 0.1
    grid = np.linspace(0, 1, 5)
    forms = {
        "quantiles": distributions.Quantiles(values, [0.1, 0.3, 0.5, 0.7, 0.9], BOUNDS),
        "samples": distributions.Samples(values, other),
        "normal": distributions.Normal(values[:, 0], other[:, 0], BOUNDS),
        "truncated": distributions.Normal(values[:, 0], other[:, 0], BOUNDS, truncated=True),
        "beta": distributions.Beta(1 + values[:, 0], 1 + other[:, 0]),
        "density": distributions.Density(grid, other, (0.2, 0.1), BOUNDS),
    }
    forms["mixture"] = distributions.Mixture([forms["normal"], forms["quantiles"]], [0.3, 0.7])
    forms["scaled"] = forms["mixture"].scale([1, 0, 0.5])
    forms["clipped"] = forms["beta"].clip(upper=[0.3, 1, 0.5])
    forms["tails"] = distributions.Quantiles(
        values, forms["quantiles"].levels, BOUNDS, tails=(0.02, 0.05)
    )
    cases = {name: (form.with_index(index), None, y) for name, form in forms.items()}
    cases["scenarios"] = distributions.Scenarios(draws, list(joint), index=index), None, joint
    return {f"form_{name}": (lambda case=case: case) for name, case in cases.items()}


def _bidder():
    power = make_wind_farms(2, n_days=9, random_state=0).y
    prices = (20 * power + [50, 30]).set_axis(["day_ahead", "imbalance"], axis=1)
    forecast = distributions.Normal(power["farm1"][-3:], 0.1).with_index(power.index[-3:])
    return Bidder("single", price_effect=100).fit(prices[:-48]), forecast, prices[-48:]


def _judges():
    """Searches, splitters and scorers, whose pickles name the modules of the scores."""
    farms = make_wind_farms(2, n_days=9, random_state=0)
    X, y = farms.power_forecast, farms.y["farm1"]
    blocks = model_selection.BlockKFold(2, block_size=3)
    rolling = model_selection.RollingOrigin(step="1D", window="3D", gap="6h")
    search = GridSearchCV(_network(), {"n_hidden": [2, 3]}, scoring=metrics.crps_scorer, cv=blocks)
    _, _, observed = (forms := _distributions())["form_normal"]()
    normal, (scenarios, _, joint) = forms["form_normal"]()[0], forms["form_scenarios"]()
    scores = {
        "pinball": (metrics.pinball_loss, {"levels": LEVELS}),
        "mae": (metrics.mae, {"normalize": 2}),
        "log": (metrics.log_score, {}),
        "brier": (metrics.brier_score, {"threshold": 0.3}),
    }
    cases = {
        "block_k_fold": (blocks, X, None),
        "rolling_origin": (rolling, X, None),
        "table_error": (io.TableError("The file is empty."), None, None),
        "table_warning": (io.TableWarning("A row was repeated."), None, None),
        "forecast_warning": (skprob.ForecastWarning("The wind is missing."), None, None),
        "scorer_crps": (metrics.crps_scorer, normal, observed),
        "scorer_energy": (metrics.energy_scorer, scenarios, joint),
        "scorer_total_crps": (metrics.total_crps_scorer, scenarios, joint),
    }
    for name, (score, options) in scores.items():
        cases[f"scorer_{name}"] = metrics.make_dist_scorer(score, **options), normal, observed

    def folds():
        model = skprob.Climatology(levels=LEVELS)
        return model_selection.out_of_fold(model, X, y, cv=2, return_estimators=True), None, y

    recipes = {name: (lambda case=case: case) for name, case in cases.items()}
    return recipes | _fitted(X, y, search=search) | {"out_of_fold": folds, "bidder": _bidder}
