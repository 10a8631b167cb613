"""Training one network with AdamW, on random stretches of consecutive rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skprob._data.validation import IntArray
from skprob.forecasters._temporal import _layers as layers

_BATCH_ROWS = 256
_EPOCHS, _FEWEST_STEPS = 60, 200
_LEARNING_RATE, _WARM_UP = 0.01, 0.1
_MOMENTUM, _SQUARES_MOMENTUM = 0.9, 0.99
_WEIGHT_DECAY = 1.0
_DROPOUT = 0.2
# Levels in a step. They shift at random, so that on average the loss is the CRPS.
_N_LEVELS = 12


@dataclass
class Examples:
    """Rows in the order of their series, in single precision, with the target as shares."""

    features: NDArray
    y: NDArray
    weights: NDArray
    neighbours: Sequence[IntArray]
    limits: NDArray


def steps_for(n_rows: int) -> int:
    """The steps that so many rows are worth."""
    return max(_FEWEST_STEPS, _EPOCHS * n_rows // _BATCH_ROWS)


def train(
    examples: Examples, n_channels: int, n_steps: int, stretch: int, rng: np.random.Generator
) -> list[NDArray]:
    """The weights of a network. A `stretch` of rows is seen alone, as a day's run will be."""
    n_rows, n_features = examples.features.shape
    stretch = min(stretch, max(1, n_rows // 8))
    n_stretches = max(1, min(_BATCH_ROWS, n_rows) // stretch)

    shapes = layers.shapes(n_features, n_channels, len(examples.neighbours))
    flat, gradient, decay, mean, square = np.zeros((5, sum(map(np.prod, shapes))), np.float32)
    weights, gradients = _views(flat, shapes), _views(gradient, shapes)
    for matrix, its_decay in zip(weights[::2], _views(decay, shapes)[::2], strict=True):
        matrix[:] = rng.normal(0, 0.5 / np.sqrt(len(matrix)), matrix.shape)
        its_decay[:] = _WEIGHT_DECAY
    weights[-2] *= 0.1
    weights[-1][:] = layers.HEAD_START

    size = n_stretches * stretch
    # Drawing masks would take longer than the products, so they are cut from one long one.
    masks = ((rng.random((8 * size, n_channels)) > _DROPOUT) / (1 - _DROPOUT)).astype(np.float32)

    def dropout() -> NDArray:
        return masks[int(rng.random() * 7 * size) :][:size]

    levels = (np.arange(_N_LEVELS) + rng.uniform(0.02, 0.98, (n_steps, 1))) / _N_LEVELS
    bases, levels = layers.level_basis(levels).astype(np.float32), levels.astype(np.float32)
    within = np.tile(np.arange(stretch), n_stretches)
    first = (np.arange(size) - within)[:, np.newaxis]
    for step in range(1, n_steps + 1):
        starts = rng.integers(n_rows - stretch + 1, size=n_stretches).repeat(stretch)
        rows = starts + within
        neighbours = [
            first + np.minimum(np.maximum(near[rows] - starts[:, np.newaxis], 0), stretch - 1)
            for near in examples.neighbours
        ]
        done = layers.forward(weights, examples.features[rows], neighbours, dropout)
        by_head = layers.head_slopes(
            done.head, examples.y[rows], levels[step - 1], bases[:, step - 1], examples.limits
        )
        by_head *= examples.weights[rows, np.newaxis]
        layers.backward(weights, done, neighbours, by_head, gradients, stretch)

        mean += (1 - _MOMENTUM) * (gradient - mean)
        square += (1 - _SQUARES_MOMENTUM) * (gradient**2 - square)
        unbiased = (1 - _SQUARES_MOMENTUM**step) ** 0.5 / (1 - _MOMENTUM**step)
        rate = _LEARNING_RATE * min(step / _WARM_UP, (n_steps - step + 1) / (1 - _WARM_UP))
        flat -= rate / n_steps * (unbiased * mean / (np.sqrt(square) + 1e-6) + decay * flat)
        if step % 50 == 0:
            # A dead unit's numbers decay until they are subnormal, and so very slow.
            for values in flat, mean:
                values[np.abs(values) < 1e-12] = 0
            np.maximum(square, 1e-24, out=square)
    return [part.copy() for part in weights]


def _views(flat: NDArray, shapes: list[tuple[int, ...]]) -> list[NDArray]:
    parts = np.split(flat, np.cumsum([np.prod(shape) for shape in shapes])[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
