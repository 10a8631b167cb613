from lightgbm import LGBMRegressor

from skprob import PerLevelForecaster
from tests.forecasters.cases import Case

WEIGHTS = {
    "check_sample_weight_equivalence_on_dense_data": (
        "Repeating a row changes the bins and the leaf sizes; a weight does not."
    )
}
QUICK = LGBMRegressor(n_estimators=15, learning_rate=0.4, num_leaves=7, n_jobs=1, verbose=-1)
LEVELS = [0.05, 0.5, 0.95]

CASES = [
    Case(PerLevelForecaster(levels=LEVELS), WEIGHTS),
    Case(PerLevelForecaster(QUICK, levels=LEVELS), estimator_checks=False),
]
