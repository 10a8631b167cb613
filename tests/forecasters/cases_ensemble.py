from sklearn.linear_model import LinearRegression

from skprob import PCSGE, Climatology, ParametricForecaster, RiskIndexForecaster
from tests.forecasters.cases import Case

WEIGHTS = {
    "check_sample_weight_equivalence_on_dense_data": (
        "Repeating a row changes the folds and the neighbours; a weight does not."
    )
}
LINE = ParametricForecaster(LinearRegression(), heteroscedastic=False, cv=2)

CASES = [
    Case(
        PCSGE([("line", LINE), ("climate", Climatology())], cv=2),
        WEIGHTS,
        features_in_target_unit=True,
    ),
    Case(
        PCSGE(
            [("risk", RiskIndexForecaster())],
            weather_models={"a": [0, 1], "b": [1, 2]},
            pooling="mixture",
            cv=2,
        ),
        estimator_checks=False,
        features_in_target_unit=True,
    ),
]
