from skprob import QuantileGBT
from tests.forecasters.cases import Case

WEIGHTS = {
    "check_sample_weight_equivalence_on_dense_data": (
        "Repeating a row changes the folds, the bins and the leaf sizes; a weight does not."
    )
}
QUICK = {"n_estimators": 15, "learning_rate": 0.4, "num_leaves": 7, "random_state": 0}

CASES = [
    Case(QuantileGBT(n_refinements=2, cv=2, **QUICK), WEIGHTS),
    Case(QuantileGBT(strategy="independent", levels=[0.1, 0.5, 0.9], **QUICK), WEIGHTS),
]
