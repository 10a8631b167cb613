"""The network's forward pass, and the gradient of its loss.

Its weights are a list of matrices, each followed by its intercepts: the layer that reads a row's
features, a residual convolution for each reach in time, and the head.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from skprob._data.validation import IntArray

# The head gives a location, the spread on either side, and a further spread in either tail.
HEAD_START = (-0.7, 0.0, 0.0, -2.0, -2.0)
_WIDEST = 2
# The pinball's corner is rounded over this share of the target's range.
SMOOTHING = 0.01


class Pass(NamedTuple):
    """The head's outputs, and what each layer read and let through on the way there."""

    head: NDArray
    inputs: list[NDArray]
    gates: list[NDArray]


def shapes(n_features: int, n_channels: int, n_convolutions: int) -> list[tuple[int, ...]]:
    """The shapes of the weights."""
    matrices = [(n_features, n_channels), *[(3 * n_channels, n_channels)] * n_convolutions]
    matrices.append((n_channels, len(HEAD_START)))
    return [shape for matrix in matrices for shape in (matrix, matrix[1:])]


def forward(
    weights: Sequence[NDArray],
    features: NDArray,
    neighbours: Sequence[IntArray],
    dropout: Callable[[], NDArray] | None = None,
) -> Pass:
    """Run rows through the network. Each convolution has its `(n, 3)` `neighbours`."""
    inputs, gates = [], []
    state = features
    for layer in range(len(neighbours) + 1):
        read = state.take(neighbours[layer - 1], axis=0).reshape(len(state), -1) if layer else state
        units = read @ weights[2 * layer]
        units += weights[2 * layer + 1]
        gate = units > 0 if dropout is None else (units > 0) * dropout()
        units *= gate
        state = state + units if layer else units
        inputs.append(read)
        gates.append(gate)
    return Pass(state @ weights[-2] + weights[-1], [*inputs, state], gates)


def level_basis(levels: NDArray) -> NDArray:
    """`(4, n_levels)` curves that never fall, so that quantiles made of them cannot cross."""
    z = ndtri(levels)
    sides = [np.minimum(z, 0), np.maximum(z, 0), np.minimum(z + 1, 0), np.maximum(z - 1, 0)]
    return _WIDEST * np.array(sides)


def quantiles(head: NDArray, basis: NDArray) -> NDArray:
    """Quantiles from 0 to 1."""
    return _sigmoid(head[:, :1] + _sigmoid(head[:, 1:]) @ basis)


def head_slopes(
    head: NDArray, y: NDArray, levels: NDArray, basis: NDArray, limits: NDArray
) -> NDArray:
    """The slopes of each row's summed pinball loss by the head's outputs.

    Quantiles are clipped to the `limits`. A wrong one keeps its slope there, or it would be stuck.
    """
    values, spreads = quantiles(head, basis), _sigmoid(head[:, 1:])
    errors = np.minimum(np.maximum(values, limits[0]), limits[1]) - y[:, np.newaxis]
    slopes = np.minimum(np.maximum(errors / SMOOTHING, -levels), 1 - levels)
    slopes *= values * (1 - values)
    result = np.empty_like(head)
    result[:, 0] = slopes @ np.ones_like(levels)
    result[:, 1:] = slopes @ basis.T * spreads * (1 - spreads)
    return result


def backward(
    weights: Sequence[NDArray],
    done: Pass,
    neighbours: Sequence[IntArray],
    by_head: NDArray,
    gradients: Sequence[NDArray],
    stretch: int,
) -> None:
    """Write the loss's gradient by each of the `weights`, given its slopes by the head.

    The rows come in stretches of one length, and no row has a neighbour outside its own.
    """
    ones, places = np.ones(len(by_head), by_head.dtype), np.eye(stretch, dtype=by_head.dtype)
    stacked = (len(by_head) // stretch, 3 * stretch, -1)

    def write(layer: int, by_units: NDArray) -> None:
        np.matmul(done.inputs[layer].T, by_units, out=gradients[2 * layer])
        np.matmul(ones, by_units, out=gradients[2 * layer + 1])

    write(len(neighbours) + 1, by_head)
    by_state = by_head @ weights[-2].T
    for layer in range(len(neighbours), 0, -1):
        by_units = by_state * done.gates[layer]
        write(layer, by_units)
        # A small product for each stretch hands every slope back to the row that was read.
        was_read = places.take(neighbours[layer - 1] % stretch, axis=0).reshape(stacked)
        by_read = (by_units @ weights[2 * layer].T).reshape(stacked)
        by_state += (was_read.transpose(0, 2, 1) @ by_read).reshape(by_state.shape)
    write(0, by_state * done.gates[0])


def _sigmoid(values: NDArray) -> NDArray:
    # Several times as fast as SciPy's expit in single precision.
    return 0.5 + 0.5 * np.tanh(0.5 * values)
