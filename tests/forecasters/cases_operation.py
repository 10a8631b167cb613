from skprob import CapacityForecaster, QuantileGBT, TrackingForecaster, WindFarmForecaster
from tests.forecasters.cases import Case

REPEATS = "check_sample_weight_equivalence_on_dense_data"
TREES = QuantileGBT(n_estimators=20, n_refinements=0, cv=2, random_state=0)

CASES = [
    Case(CapacityForecaster(TREES, capacity=1), estimator_checks=False),
    Case(
        TrackingForecaster(TREES),
        {REPEATS: "repeated rows count as more hours"},
    ),
    Case(WindFarmForecaster(TREES), {REPEATS: "repeated rows count as more hours"}),
    # scikit-learn's targets know no capacity.
    Case(WindFarmForecaster(TREES, capacity=1), estimator_checks=False),
]
