from sklearn.linear_model import LinearRegression

from skprob import ParametricForecaster, Persistence
from tests.forecasters.cases import Case

CASES = [
    Case(ParametricForecaster(LinearRegression(), cv=2), features_in_target_unit=True),
    Case(
        ParametricForecaster(LinearRegression(), distribution="beta", bounds=(0, 1), cv=2),
        estimator_checks=False,
        features_in_target_unit=True,
    ),
    Case(Persistence(0), features_in_target_unit=True),
]
