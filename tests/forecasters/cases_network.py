from skprob import QuantileNetwork
from tests.forecasters.cases import Case

WEIGHTS = {
    "check_sample_weight_equivalence_on_dense_data": (
        "Repeating a row changes the scaling and the weight decay; a weight does not."
    )
}

CASES = [
    Case(QuantileNetwork(n_hidden=8, max_iter=30, random_state=0), WEIGHTS),
    Case(
        QuantileNetwork(n_hidden=30, random_hidden=True, max_iter=30, random_state=0),
        estimator_checks=False,
    ),
]
