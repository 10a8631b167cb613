from numpy.typing import NDArray

class Grower:
    def __init__(
        self,
        bins: NDArray,
        n_bins: NDArray,
        edges: NDArray,
        categorical: NDArray,
        *,
        n_features: int,
        max_leaves: int,
        max_depth: int,
        min_rows: int,
        min_edge_rows: int,
        l2: float,
        random_cuts: bool,
        clearness: float,
        seed: int,
    ) -> None: ...
    def grow(
        self,
        descents: NDArray,
        curvatures: NDArray,
        features: NDArray,
        splits: NDArray,
        gains: NDArray,
        left_bins: NDArray,
        steps: NDArray,
        sizes: NDArray,
    ) -> int: ...
    def label(self, out: NDArray) -> None: ...
    def subtract(self, values: NDArray, residuals: NDArray) -> None: ...

def find_bins(cuts: NDArray, values: NDArray, out: NDArray) -> None: ...
