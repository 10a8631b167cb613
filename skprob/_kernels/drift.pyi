from numpy.typing import NDArray

CEILING_POWER: int

class Filters:
    def __init__(self, **constants: NDArray | float) -> None: ...
    def follow(
        self,
        starts: NDArray,
        elapsed: NDArray,
        quantiles: NDArray,
        y: NDArray,
        weights: NDArray,
        bounds: tuple[float, float],
        top: float,
        states: NDArray,
        earlier_states: NDArray,
        doubts: NDArray,
        regrets: NDArray,
        recent: NDArray,
        losses: NDArray,
    ) -> NDArray: ...
