from numpy.typing import NDArray

N_LEVELS: int

def project_descents(
    target: NDArray, quantiles: NDArray, levels: NDArray, weights: NDArray, out: NDArray
) -> None: ...
def sum_descents(
    target: NDArray,
    quantiles: NDArray,
    levels: NDArray,
    weights: NDArray,
    leaves: NDArray,
    sums: NDArray,
    sizes: NDArray,
) -> None: ...
def add_leaves(leaves: NDArray, vectors: NDArray, quantiles: NDArray) -> None: ...
