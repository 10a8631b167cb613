from numpy.typing import NDArray

def ppf(
    table: NDArray, levels: NDArray, positions: NDArray, wanted: NDArray, out: NDArray
) -> None: ...
def cdf(
    table: NDArray, levels: NDArray, positions: NDArray, y: NDArray, strict: bool, out: NDArray
) -> None: ...
