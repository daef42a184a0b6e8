"""The compiled counterpart of `updates.ippo.update`, with `IppoLoss`."""

import math

import numpy as np
from numpy.typing import NDArray
from torch import nn

from flatland_rl_lab._jit import Floats, inline, native_kernel
from flatland_rl_lab.agents.acting.devices import seeded
from flatland_rl_lab.agents.compiled import passes
from flatland_rl_lab.agents.compiled.adam import optimizer_for
from flatland_rl_lab.agents.compiled.weights import as_weights, attach_gradients
from flatland_rl_lab.agents.updates.ippo import MOST_GRADIENT, Closed, LossWeights, batches, sequences
from flatland_rl_lab.agents.updates.optimizer import OptimizerConfig

_LOSS, _ENTROPY, _KL = range(3)


class CompiledUpdate:
    def __init__(
        self, network: nn.Module, epochs: int, batch_size: int, optimizer: OptimizerConfig | None = None
    ) -> None:
        self.optimizer, self._epochs, self._batch_size = optimizer_for(network, optimizer), epochs, batch_size
        self._weights, self._gradients = as_weights(network), attach_gradients(network)

    def __call__(self, closed: Closed, weights: LossWeights, learning_rate: float, seed: int) -> dict[str, float]:
        results = []
        with seeded(seed):
            for rows, _ in batches(sequences(closed.following, 1), self._epochs, self._batch_size):
                results.append(_gradients(self._weights, closed, rows, weights, self._gradients))
                self.optimizer.step(learning_rate)
        names = "train/loss", "train/entropy", "train/approx_kl"
        return dict(zip(names, np.mean(results, axis=0).tolist(), strict=True))


@native_kernel
def _gradients(
    network: passes.Weights, closed: Closed, rows: NDArray[np.int64], weights: LossWeights, gradients: passes.Weights
) -> NDArray[np.float64]:
    """Fill in the clipped gradients for a batch. Returns its mean loss, entropy and divergence."""
    activations = np.empty((2, len(network.biases), passes.WIDTH), np.float32)
    places, below = np.empty(closed.observations.shape[1] + passes.WIDTH, np.int32), np.empty(passes.WIDTH, np.float32)
    outputs, by_outputs, sums = np.empty(3, np.float32), np.empty(3, np.float32), np.zeros(3)
    flat = (
        gradients.read_shared.ravel(), gradients.read_branch.ravel(), gradients.hidden.ravel(),
        gradients.biases.ravel(), gradients.heads.ravel(), gradients.head_biases,
    )  # fmt: skip
    for each in flat:
        each[:] = 0
    for row in rows:
        passes.forward_one(network, closed.observations[row], activations, places, outputs)
        _loss(closed, row, outputs, weights, sums, by_outputs)
        passes.backward_one(network, closed.observations[row], activations, by_outputs, gradients, places, below)
    squares = 0.0
    for each in flat:
        for gradient in each:
            squares += gradient * gradient
    scale = np.float32(min(MOST_GRADIENT / (math.sqrt(squares) / len(rows) + 1e-6), 1.0) / len(rows))
    for each in flat:
        for index in range(len(each)):
            each[index] *= scale
    return sums / len(rows)


@inline
def _loss(
    closed: Closed, row: int, outputs: Floats, weights: LossWeights, sums: NDArray[np.float64], by_outputs: Floats
) -> None:
    """Add one decision to ``sums``, and fill in the gradients of its loss."""
    allowed, taken, advantage = closed.allowed[row], closed.actions[row], closed.advantages[row]
    highest, value, count, total, entropy = -math.inf, 0.0, 0, 0.0, 0.0
    for action in range(3):
        if allowed[action]:
            highest, value, count = max(highest, outputs[action]), value + outputs[action], count + 1
    for action in range(3):
        by_outputs[action] = math.exp(outputs[action] - highest) if allowed[action] else 0.0
        total += by_outputs[action]
    level = highest + math.log(total)
    for action in range(3):
        entropy -= by_outputs[action] / total * (outputs[action] - level)

    log_ratio = outputs[taken] - level - closed.log_probabilities[row]
    ratio, error = math.exp(log_ratio), value / count - closed.returns[row]
    gain, clipped = ratio * advantage, min(max(ratio, 1 - weights.clip), 1 + weights.clip) * advantage
    sums[_LOSS] += weights.value * error**2 - min(gain, clipped) - weights.entropy * entropy
    sums[_ENTROPY] += entropy
    sums[_KL] += ratio - 1 - log_ratio
    for action in range(3):
        probability = by_outputs[action] / total
        by_policy = -gain * ((action == taken) - probability) if gain <= clipped else 0.0
        by_entropy = weights.entropy * probability * (outputs[action] - level + entropy)
        by_outputs[action] = by_policy + by_entropy + allowed[action] * weights.value * 2 * error / count
