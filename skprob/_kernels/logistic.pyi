from numpy.typing import NDArray

def center(
    columns: NDArray, rows: NDArray, weights: NDArray, deviations: NDArray, facts: NDArray
) -> None: ...
def log_loss(
    columns: NDArray,
    shares: NDArray,
    weights: NDArray,
    intercept: float,
    slopes: NDArray,
    gradient: NDArray,
) -> float: ...
def add_terms(
    columns: NDArray,
    lowest: NDArray,
    highest: NDArray,
    means: NDArray,
    slopes: NDArray,
    out: NDArray,
) -> None: ...
