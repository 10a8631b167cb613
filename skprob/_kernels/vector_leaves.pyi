from numpy.typing import NDArray

def project_descents(
    target: NDArray, quantiles: NDArray, levels: NDArray, directions: NDArray, out: NDArray
) -> None: ...
def sum_descents(
    target: NDArray,
    quantiles: NDArray,
    levels: NDArray,
    weights: NDArray,
    leaves: NDArray,
    out: NDArray,
) -> None: ...
def add_leaves(leaves: NDArray, vectors: NDArray, quantiles: NDArray) -> None: ...
