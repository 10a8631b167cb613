from skprob import (
    EMOS,
    CalibratedForecaster,
    EnsembleDressing,
    KalmanErrorForecaster,
    RiskIndexForecaster,
)
from tests.forecasters.cases import Case

REPEATS = "check_sample_weight_equivalence_on_dense_data"

CASES = [
    Case(EMOS(), features_in_target_unit=True),
    Case(
        EnsembleDressing("bma"),
        {REPEATS: "equal only to the optimiser's tolerance, about 1e-5"},
        features_in_target_unit=True,
    ),
    Case(EnsembleDressing("skd"), estimator_checks=False, features_in_target_unit=True),
    Case(EnsembleDressing("akd"), estimator_checks=False, features_in_target_unit=True),
    Case(RiskIndexForecaster(), features_in_target_unit=True),
    Case(
        KalmanErrorForecaster(column=0),
        {REPEATS: "the check shuffles and repeats rows, which count as hours"},
        features_in_target_unit=True,
    ),
    Case(
        CalibratedForecaster(RiskIndexForecaster(), cv=2),
        {REPEATS: "repeated rows outweigh the uniform prior more; weights have no scale"},
        features_in_target_unit=True,
    ),
]
