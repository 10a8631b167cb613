from enum import IntEnum

from numpy import ndarray

ABSENT: float

class Form(IntEnum):
    SQUARED = 0
    PINBALL = 1
    QUADRATIC = 2

def shared_factors(
    shared: ndarray, starts: ndarray, eta: ndarray, logs: ndarray, slopes: ndarray
) -> None: ...
def weights(local: ndarray, first: int, starts: ndarray, eta: ndarray, logs: ndarray) -> None: ...
def loss(
    local: ndarray,
    first: int,
    stop: int,
    eta: ndarray,
    situation: ndarray,
    priors: ndarray,
    starts: ndarray,
    form: Form,
    terms: ndarray,
    levels: ndarray,
    row_weights: ndarray,
    pulls: ndarray,
) -> tuple[float, float, float]: ...
