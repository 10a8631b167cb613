from sklearn.linear_model import LinearRegression

from skprob import AnalogEnsemble, KDEForecaster
from tests.forecasters.cases import Case

WEIGHTS = {
    "check_sample_weight_equivalence_on_dense_data": (
        "A repeated row takes several places among the neighbours; a weighted row takes one."
    )
}

CASES = [
    Case(AnalogEnsemble(), WEIGHTS),
    Case(AnalogEnsemble(20, weights="uniform", feature_weights="rrelieff"), estimator_checks=False),
    Case(
        AnalogEnsemble(estimator=LinearRegression(), cv=2),
        features_in_target_unit=True,
    ),
    Case(KDEForecaster(n_neighbors="rule", feature_weights="rrelieff"), WEIGHTS),
    Case(KDEForecaster(kernel="beta", bandwidth="crps", n_neighbors=30), estimator_checks=False),
]
