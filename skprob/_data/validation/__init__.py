"""Checks of the parameters, targets and weights that estimators and distributions share."""

from skprob._data.validation._bounds import (
    Bounds,
    check_bounds,
    clip_to_bounds,
    find_support,
    widest_bounds,
)
from skprob._data.validation._labels import (
    check_same_order,
    goes_by_name,
    output_positions,
    row_values,
    same_labels,
)
from skprob._data.validation._levels import (
    DECILES,
    DENSE_LEVELS,
    PERCENTILES,
    TAILED_PERCENTILES,
    check_levels,
    interval_levels,
)
from skprob._data.validation._numbers import as_floats, check_finite, check_memory
from skprob._data.validation._parameters import (
    check_choice,
    check_enough_rows,
    check_non_negative,
    check_probabilities,
    check_share,
)
from skprob._data.validation._seeds import Seed, check_rng, draw_seed
from skprob._data.validation._targets import check_target
from skprob._data.validation._weights import (
    check_weights,
    later_weights,
    relative_weights,
    weight_unit,
    weights_or_ones,
)
from skprob._numerics.arrays import FloatArray, IntArray
