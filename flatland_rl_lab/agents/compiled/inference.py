"""The compiled network as an `Inference`."""

import numpy as np

from flatland_rl_lab._jit import Floats
from flatland_rl_lab.agents.acting.inference import OnCpu
from flatland_rl_lab.agents.compiled import passes


class CompiledInference(OnCpu):
    """The default network as compiled code. It keeps a copy of the weights."""

    memory_size, episodes_at_once = 0, 8

    def __init__(self, weights: passes.Weights) -> None:
        self.weights = passes.Weights(*map(np.copy, weights))
        self._scratch = passes.new_activations(self.weights, 1)

    def __call__(self, observations: Floats, memories: Floats) -> tuple[Floats, Floats]:
        return passes.forward(self.weights, np.ascontiguousarray(observations, np.float32), self._scratch), memories
