from numpy import ndarray

def run(
    basis: ndarray,
    errors: ndarray,
    weights: ndarray,
    diffusion: ndarray,
    state: ndarray,
    covariance: ndarray,
    out: ndarray,
) -> None: ...
