"""From a network's outputs to actions. With `kernel_outputs`, a worker acts without importing torch."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.agents.accelerator import passes
from flatland_rl_lab.compiled import Flags, Floats, kernel
from flatland_rl_lab.envs.dispatch import Dispatch, Questions
from flatland_rl_lab.envs.rules import Rule, any_allowed

Outputs = Callable[[Floats], Floats]
"""A network as a function of NumPy arrays: for each observation, a number for each action."""
Actor = Callable[[Floats, Flags, np.random.Generator], tuple[NDArray[np.integer], Floats]]
"""From observations and masks to an action for each row in training, and a row of notes on it for the learner."""


def kernel_outputs(weights: passes.Weights) -> Outputs:
    """It keeps a copy of the weights."""
    copied = passes.Weights(*map(np.copy, weights))
    return partial(_by_kernels, copied, passes.new_activations(copied, 1))


def as_rule(outputs: Outputs) -> Rule:
    """It takes the allowed action with the highest output."""
    return partial(_answer, outputs)


def epsilon_greedy(
    outputs: Outputs, epsilon: float, observations: Floats, allowed: Flags, rng: np.random.Generator
) -> tuple[NDArray[np.integer], Floats]:
    """With its first two arguments given, an `Actor` that takes no notes."""
    actions = _best_allowed(outputs(observations), allowed)
    if (explore := rng.random(len(actions)) < epsilon).any():
        actions[explore] = any_allowed(rng, allowed[explore])
    return actions, np.empty((len(actions), 0), np.float32)


def softmax_sampling(
    outputs: Outputs, observations: Floats, allowed: Flags, rng: np.random.Generator
) -> tuple[NDArray[np.integer], Floats]:
    """Likewise. It notes the action's log-probability, and the mean of the allowed outputs."""
    return _sample(outputs(observations), allowed, rng.random(len(allowed)))


@kernel
def _sample(logits: Floats, allowed: Flags, draws: NDArray[np.float64]) -> tuple[NDArray[np.integer], Floats]:
    actions, notes = np.zeros(len(logits), np.int64), np.zeros((len(logits), 2), np.float32)
    for row in range(len(logits)):
        highest, total, count, weights = -math.inf, 0.0, 0, 0.0
        for action in range(logits.shape[1]):
            if allowed[row, action]:
                highest, total, count = max(highest, logits[row, action]), total + logits[row, action], count + 1
        for action in range(logits.shape[1]):
            weights += math.exp(logits[row, action] - highest) if allowed[row, action] else 0.0
        left = draws[row] * weights
        for action in range(logits.shape[1]):
            if allowed[row, action] and not left < 0:  # with NaN, the last allowed action
                actions[row] = action
                left -= math.exp(logits[row, action] - highest)
        notes[row, 0], notes[row, 1] = logits[row, actions[row]] - highest - math.log(weights), total / count
    return actions, notes


def _best_allowed(outputs: Floats, allowed: Flags) -> NDArray[np.integer]:
    return np.where(allowed, outputs, -np.inf).argmax(axis=1)


def _answer(outputs: Outputs, dispatch: Dispatch, questions: Questions) -> NDArray[np.integer]:
    return _best_allowed(outputs(dispatch.observe(questions)), questions.allowed)


def _by_kernels(weights: passes.Weights, scratch: Floats, observations: Floats) -> Floats:
    return passes.forward(weights, np.ascontiguousarray(observations, np.float32), scratch)
