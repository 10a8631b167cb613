from numpy import ndarray

def deal(
    knots: ndarray, segment: ndarray, share: ndarray, order: ndarray, mask: int, out: ndarray
) -> None: ...
