from enum import IntEnum

from numpy import ndarray

class Form(IntEnum):
    SQUARED = 0
    PINBALL = 1
    QUADRATIC = 2

def weights(
    shared: ndarray, situation: ndarray, local: ndarray, starts: ndarray, eta: ndarray, out: ndarray
) -> None: ...
def shared_factors(shared: ndarray, starts: ndarray, eta: ndarray, out: ndarray) -> None: ...
def loss(
    shared: ndarray,
    factors: ndarray,
    situation: ndarray,
    local: ndarray,
    starts: ndarray,
    eta: ndarray,
    form: Form,
    terms: ndarray,
    levels: ndarray,
    row_weights: ndarray,
    out: ndarray,
) -> None: ...
