"""From a network's outputs to actions."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import Flags, Floats, Ints, inline, kernel, native_kernel
from flatland_rl_lab.agents.acting.inference import Inference, Memories
from flatland_rl_lab.agents.compiled import passes
from flatland_rl_lab.agents.compiled.inference import CompiledInference
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.envs.dispatch import Decisions, Dispatch
from flatland_rl_lab.envs.fused import DECIDE, Draws, FusedPolicy, Log, own_draw, play_on
from flatland_rl_lab.envs.observations.routes import LENGTH
from flatland_rl_lab.envs.rules import any_allowed

Chosen = tuple[NDArray[np.integer], Floats]
"""An action for each row, and a row of extras for the learner, such as its log-probability."""


class NetworkRule:
    """A network as a `Rule`, with one call of it for all the episodes that are being played.

    It takes the allowed action with the highest output, or draws one by the softmax of the outputs over
    ``temperature``. It has no seed: each draw follows from the step and the train, so an episode repeats exactly.
    """

    def __init__(self, inference: Inference, temperature: float = 0.0) -> None:
        self.inference, self.temperature, self._memories = inference, temperature, Memories(0)
        self.episodes_at_once = inference.episodes_at_once

    def __call__(self, dispatch: Dispatch, pending: Decisions) -> NDArray[np.integer]:
        if self._memories.envs != len(dispatch.episodes):
            self._memories = Memories(len(dispatch.episodes))
        observations, (steps, first) = self.inference.put(dispatch.observe(pending)), dispatch.look_up(pending)
        outputs, _ = self._memories.run(self.inference, observations, pending.envs, pending.trains, first)
        if not self.temperature:
            return _best_allowed(outputs, pending.allowed)
        logits = (outputs.astype(np.float64) / self.temperature).astype(np.float32)
        return _sample_all(logits, pending.allowed, _own_draws(steps, pending.trains))[0]

    @property
    def fused_policy(self) -> FusedPolicy | None:
        return _fused_policy(self.inference, temperature=self.temperature, epsilon=0.0)


class Actor(Protocol):
    """How a learner acts in training."""

    @property
    def inference(self) -> Inference: ...

    def choose(self, outputs: Floats, allowed: Flags, rng: np.random.Generator) -> Chosen: ...

    @property
    def fused_policy(self) -> FusedPolicy | None:
        """Both in compiled code, if the network has that."""


@dataclass(frozen=True)
class EpsilonGreedy:
    """An `Actor` with no extras. With a ``temperature``, it also draws among actions that are nearly the best."""

    inference: Inference
    epsilon: float
    temperature: float = 0.0

    def choose(self, outputs: Floats, allowed: Flags, rng: np.random.Generator) -> Chosen:
        if self.temperature:
            outputs = outputs + self.temperature * rng.gumbel(size=outputs.shape)
        actions = _best_allowed(outputs, allowed)
        if (explore := rng.random(len(actions)) < self.epsilon).any():
            actions[explore] = any_allowed(rng, allowed[explore])
        return actions, np.empty((len(actions), 0), np.float32)

    @property
    def fused_policy(self) -> FusedPolicy | None:
        return _fused_policy(self.inference, temperature=self.temperature, epsilon=self.epsilon)


@dataclass(frozen=True)
class SoftmaxSampling:
    """An `Actor` whose extras are the action's log-probability, and the mean of the allowed outputs."""

    inference: Inference

    def choose(self, outputs: Floats, allowed: Flags, rng: np.random.Generator) -> Chosen:
        return _sample_all(np.ascontiguousarray(outputs), allowed, rng.random(len(allowed)))

    @property
    def fused_policy(self) -> FusedPolicy | None:
        return _fused_policy(self.inference, temperature=1.0, epsilon=0.0)


def _best_allowed(outputs: Floats, allowed: Flags) -> NDArray[np.integer]:
    return np.where(allowed, outputs, -np.inf).argmax(axis=1)


@kernel
def _own_draws(steps: Ints, trains: Ints) -> Draws:
    draws = np.empty(len(steps))
    for row in range(len(steps)):
        draws[row] = own_draw(steps[row], trains[row])
    return draws


@kernel
def _sample_all(logits: Floats, allowed: Flags, draws: Draws) -> Chosen:
    actions, extras = np.zeros(len(logits), np.int64), np.zeros((len(logits), 2), np.float32)
    for row in range(len(logits)):
        actions[row] = _sample(logits[row], allowed[row], draws[row], extras[row])
    return actions, extras


@inline
def _sample(logits: Floats, allowed: Flags, draw: float, extras: Floats) -> int:
    highest, total, count, weights, chosen = -math.inf, 0.0, 0, 0.0, 0
    for action in range(len(logits)):
        if allowed[action]:
            highest, total, count = max(highest, logits[action]), total + logits[action], count + 1
    for action in range(len(logits)):
        weights += math.exp(logits[action] - highest) if allowed[action] else 0.0
    left = draw * weights
    for action in range(len(logits)):
        if allowed[action] and not left < 0:  # with NaN, the last allowed action
            chosen = action
            left -= math.exp(logits[action] - highest)
    extras[0], extras[1] = logits[chosen] - highest - math.log(weights), total / count
    return chosen


class _FusedNetwork(NamedTuple):
    weights: passes.Weights
    temperature: float
    epsilon: float
    # Scratch.
    activations: Floats
    places: Ints
    outputs: Floats


def _fused_policy(inference: Inference, *, temperature: float, epsilon: float) -> FusedPolicy | None:
    if not isinstance(inference, CompiledInference):
        return None
    weights = inference.weights
    if len(weights.read_shared) + 2 * len(weights.read_branch) != LENGTH:
        return None
    scratch = passes.new_activations(weights, 1)[0], np.empty(LENGTH, np.int32), np.empty(3, np.float32)
    return partial(_play_on, _FusedNetwork(weights, float(temperature), float(epsilon), *scratch))


@native_kernel
def _play_on(pilot: _FusedNetwork, episodes: list[Episode], env: int, draws: Draws) -> Log:
    return play_on(pilot, episodes, env, draws)


@DECIDE.of(_FusedNetwork)
def _decide(policy: _FusedNetwork, observation: Floats, allowed: Flags, draw: float, extras: Floats) -> int:
    outputs = policy.outputs
    if draw < policy.epsilon:
        outputs[:] = 0
        return _sample(outputs, allowed, draw / policy.epsilon, extras)
    passes.forward_one(policy.weights, observation, policy.activations, policy.places, outputs)
    if policy.temperature:
        for action in range(3):
            outputs[action] /= policy.temperature
        return _sample(outputs, allowed, (draw - policy.epsilon) / (1 - policy.epsilon), extras)
    best = -1
    for action in range(3):
        if allowed[action] and (best < 0 or outputs[action] > outputs[best]):
            best = action
    return best
