"""The loss of the quantile network, and its minimisation in single precision."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from tqdm import tqdm

from skprob._data.validation import FloatArray
from skprob._runtime.parallel import row_chunks

# The pinball's corner is rounded over this share of the target's standard deviation.
SMOOTHING = 0.02
# Beyond a limit the loss keeps this share of its slope, or an output would be stuck there.
LEAK = 0.5
_CHUNK_VALUES = 2**17


class CensoredPinball:
    """The pinball loss with a rounded corner, of outputs that are clipped to a range."""

    def __init__(
        self, y: FloatArray, weights: FloatArray, levels: FloatArray, lower: float, upper: float
    ) -> None:
        self.y, self.levels = y.astype(np.float32)[:, np.newaxis], levels.astype(np.float32)
        self.weights = (weights / len(levels)).astype(np.float32)[:, np.newaxis]
        self.limits = np.float32(lower), np.float32(upper)

    def constant_output(self, n_hidden: int) -> FloatArray:
        """Output weights that give about the unconditional quantiles, clear of the limits."""
        output = np.zeros((n_hidden + 1, len(self.levels)))
        output[-1] = 0.8 * np.quantile(self.y, self.levels)
        return output

    def __call__(self, outputs: NDArray, rows: slice) -> tuple[float, NDArray]:
        """The summed loss of some rows, and its slope by each output."""
        quantiles = outputs.clip(*self.limits)
        errors = quantiles - self.y[rows]
        slopes = (errors / SMOOTHING).clip(-self.levels, 1 - self.levels)
        errors += LEAK * (outputs - quantiles) - slopes * (SMOOTHING / 2)
        slopes *= self.weights[rows]
        value = float(np.einsum("ij,ij->i", errors, slopes).sum(dtype=np.float64))
        slopes *= (quantiles == outputs) * np.float32(1 - LEAK) + LEAK
        return value, slopes


@dataclass
class Trainer:
    """Fits weight matrices, whose last row is the intercept, to standardised features."""

    loss: CensoredPinball
    decay: float
    max_iter: int
    verbose: bool
    n_iter: int = 0

    def both_layers(
        self, features: FloatArray, hidden: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The hidden and the output weights, starting from random `hidden` ones."""
        inputs, loss = _with_ones(features), self.loss
        n_levels = len(loss.levels)

        def gradients(hidden: NDArray, output: NDArray) -> tuple[float, list[NDArray]]:
            total, by_hidden, by_output = 0.0, np.zeros(hidden.shape), np.zeros(output.shape)
            for rows in row_chunks(len(inputs), hidden.shape[1] + n_levels, _CHUNK_VALUES):
                units = np.maximum(inputs[rows] @ hidden, 0)
                value, slopes = loss(units @ output[:-1] + output[-1], rows)
                total += value
                by_output += np.vstack([units.T @ slopes, slopes.sum(axis=0)])
                by_hidden += inputs[rows].T @ (slopes @ output[:-1].T * (units > 0))
            return total, [by_hidden, by_output]

        start = [0.3 * hidden, loss.constant_output(hidden.shape[1])]
        decays = [np.append(np.ones(len(hidden) - 1), 0), np.append(np.ones(hidden.shape[1]), 0)]
        hidden, output = self._minimize(
            gradients, start, [decays[0], decays[1] / n_levels], [1, n_levels**0.5], len(inputs)
        )
        return hidden, output

    def output_layer(
        self, features: FloatArray, hidden: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """`hidden` as it is, and the output weights."""
        loss = self.loss
        units = np.maximum(_with_ones(features) @ hidden.astype(np.float32), 0)
        centre = units.mean(axis=0)
        units -= centre
        # Random units are nearly collinear; L-BFGS converges far sooner on whitened ones.
        variances, axes = np.linalg.eigh((units.T @ units / len(units)).astype(np.float64))
        stretch = (variances.clip(0) + 1e-4 + self.decay / len(units)) ** -0.5
        white = _with_ones(units @ (axes * stretch).astype(np.float32))

        def gradients(output: NDArray) -> tuple[float, list[NDArray]]:
            total, by_output = 0.0, np.zeros(output.shape)
            for rows in row_chunks(len(white), len(output), _CHUNK_VALUES):
                value, slopes = loss(white[rows] @ output, rows)
                total += value
                by_output += white[rows].T @ slopes
            return total, [by_output]

        decay = np.append(stretch**2, 0) / len(loss.levels)
        start = loss.constant_output(len(centre))
        (output,) = self._minimize(gradients, [start], [decay], [1], len(white))
        slopes = axes * stretch @ output[:-1]
        return hidden, np.vstack([slopes, output[-1] - centre @ slopes])

    def _minimize(
        self,
        gradients: Callable[..., tuple[float, list[NDArray]]],
        start: list[FloatArray],
        decays: list[FloatArray],
        steps: list[float],
        n_rows: int,
    ) -> list[FloatArray]:
        """Run L-BFGS on some matrices, each with its rows' shares of the decay and a step size."""
        sizes = [matrix.size for matrix in start]
        step = np.repeat(steps, sizes)
        decay = self.decay * np.concatenate(
            [np.repeat(rows, matrix.shape[1]) for rows, matrix in zip(decays, start, strict=True)]
        )

        def unpack(flat: NDArray) -> list[NDArray]:
            parts = np.split(flat, np.cumsum(sizes)[:-1])
            return [part.reshape(like.shape) for part, like in zip(parts, start, strict=True)]

        def objective(scaled: FloatArray) -> tuple[float, FloatArray]:
            flat = scaled * step
            value, parts = gradients(*unpack(flat.astype(np.float32)))
            gradient = np.concatenate([part.ravel() for part in parts]) + 2 * decay * flat
            return (value + decay @ flat**2) / n_rows, gradient * step / n_rows

        with tqdm(total=self.max_iter, desc="L-BFGS", disable=not self.verbose) as progress:
            result = minimize(
                objective,
                np.concatenate([matrix.ravel() for matrix in start]) / step,
                jac=True,
                method="L-BFGS-B",
                callback=lambda _: progress.update(),
                options={"maxiter": self.max_iter, "ftol": 1e-6, "gtol": 0},
            )
        self.n_iter = max(1, int(result.nit))
        return unpack(result.x * step)


def _with_ones(columns: NDArray) -> NDArray:
    return np.hstack([columns, np.ones((len(columns), 1))], dtype=np.float32)
