"""The compiled counterpart of `TorchUpdate`."""

import numpy as np
from torch import nn

from flatland_rl_lab.agents.compiled import passes
from flatland_rl_lab.agents.compiled.adam import optimizer_for
from flatland_rl_lab.agents.compiled.loss import Values, dqn_loss
from flatland_rl_lab.agents.compiled.weights import as_weights, attach_gradients
from flatland_rl_lab.agents.experience.replay import Sample
from flatland_rl_lab.agents.updates.dqn import LossWeights, UpdateResult
from flatland_rl_lab.agents.updates.optimizer import OptimizerConfig


class CompiledUpdate:
    def __init__(self, network: nn.Module, target_network: nn.Module, optimizer: OptimizerConfig | None = None) -> None:
        self.optimizer = optimizer_for(network, optimizer)
        self._online, self._target = as_weights(network), as_weights(target_network)
        self._gradients = attach_gradients(network)
        self._scratch = passes.new_activations(self._online, 1)

    def __call__(self, sample: Sample, weights: LossWeights, learning_rate: float, seed: int) -> UpdateResult:
        online, target, scratch = self._online, self._target, self._scratch
        goes_on, actions = sample.transitions["discount"] != 0, sample.transitions["action"]
        present, following = sample.observations[0], sample.observations[1].compress(goes_on, axis=0)
        activations = passes.new_activations(online, len(present))
        next_q_values, next_target_q_values = np.zeros((2, len(present), 3), np.float32)
        next_q_values[goes_on] = passes.forward(online, following, scratch)
        next_target_q_values[goes_on] = passes.forward(target, following, scratch)
        q_values = passes.forward(online, present, activations)
        values = Values(q_values, next_q_values, passes.forward(target, present, scratch), next_target_q_values)

        loss, q_gradients, td_errors = dqn_loss(values, sample, weights)
        for gradient in self._gradients:
            gradient.fill(0)
        passes.backward(online, present, activations, q_gradients, self._gradients)
        self.optimizer.step(learning_rate)
        return UpdateResult(loss, float(q_values[np.arange(len(actions)), actions].mean()), td_errors)
