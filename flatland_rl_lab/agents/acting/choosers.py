"""From a network's outputs to actions. With `KernelOutputs`, a worker acts without importing torch."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.agents.accelerator import passes
from flatland_rl_lab.compiled import Flags, Floats, Ints, inline, kernel, native_kernel
from flatland_rl_lab.envs.autopilot import DECIDE, Autopilot, Draws, Log, own_draw, play_on
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.envs.dispatch import Dispatch, Questions
from flatland_rl_lab.envs.observations.routes import LENGTH
from flatland_rl_lab.envs.rules import any_allowed

Outputs = Callable[[Floats], Floats]
"""A network as a function of NumPy arrays: for each observation, a number for each action."""
Chosen = tuple[NDArray[np.integer], Floats]
"""An action for each row, and a row of notes on it for the learner."""


class Actor(Protocol):
    """How a learner acts in training."""

    def __call__(self, observations: Floats, allowed: Flags, rng: np.random.Generator, /) -> Chosen: ...

    @property
    def autopilot(self) -> Autopilot | None:
        """The same in compiled code, if the network has that."""


class KernelOutputs:
    """`Outputs` by the compiled passes. It keeps a copy of the weights."""

    def __init__(self, weights: passes.Weights) -> None:
        self.weights = passes.Weights(*map(np.copy, weights))
        self._scratch = passes.new_activations(self.weights, 1)

    def __call__(self, observations: Floats) -> Floats:
        return passes.forward(self.weights, np.ascontiguousarray(observations, np.float32), self._scratch)


@dataclass(frozen=True)
class BestAllowed:
    """A `Rule` that takes the allowed action with the highest output."""

    outputs: Outputs

    def __call__(self, dispatch: Dispatch, questions: Questions) -> NDArray[np.integer]:
        return _best_allowed(self.outputs(dispatch.observe(questions)), questions.allowed)

    @property
    def autopilot(self) -> Autopilot | None:
        return _autopilot(self.outputs, temperature=0.0, epsilon=0.0)


@dataclass(frozen=True)
class Tempered:
    """A `Rule` that draws an allowed action by the softmax of the outputs over ``temperature``.

    It has no seed: each draw follows from the step and the train, so an episode repeats exactly.
    """

    outputs: Outputs
    temperature: float

    def __call__(self, dispatch: Dispatch, questions: Questions) -> NDArray[np.integer]:
        steps = np.array([dispatch.episodes[env].simulation.state.clock["now"][0] for env in questions.envs], np.int32)
        logits = self.outputs(dispatch.observe(questions)).astype(np.float64) / self.temperature
        return _sample_all(logits.astype(np.float32), questions.allowed, _own_draws(steps, questions.trains))[0]

    @property
    def autopilot(self) -> Autopilot | None:
        return _autopilot(self.outputs, temperature=self.temperature, epsilon=0.0)


def policy_rule(outputs: Outputs, temperature: float) -> BestAllowed | Tempered:
    return Tempered(outputs, temperature) if temperature else BestAllowed(outputs)


@dataclass(frozen=True)
class EpsilonGreedy:
    """An `Actor` that takes no notes. With a ``temperature``, it also draws among actions that are nearly the best."""

    outputs: Outputs
    epsilon: float
    temperature: float = 0.0

    def __call__(self, observations: Floats, allowed: Flags, rng: np.random.Generator) -> Chosen:
        outputs = self.outputs(observations)
        if self.temperature:
            outputs = outputs + self.temperature * rng.gumbel(size=outputs.shape)
        actions = _best_allowed(outputs, allowed)
        if (explore := rng.random(len(actions)) < self.epsilon).any():
            actions[explore] = any_allowed(rng, allowed[explore])
        return actions, np.empty((len(actions), 0), np.float32)

    @property
    def autopilot(self) -> Autopilot | None:
        return _autopilot(self.outputs, temperature=self.temperature, epsilon=self.epsilon)


@dataclass(frozen=True)
class SoftmaxSampling:
    """An `Actor` that notes the action's log-probability, and the mean of the allowed outputs."""

    outputs: Outputs

    def __call__(self, observations: Floats, allowed: Flags, rng: np.random.Generator) -> Chosen:
        return _sample_all(self.outputs(observations), allowed, rng.random(len(allowed)))

    @property
    def autopilot(self) -> Autopilot | None:
        return _autopilot(self.outputs, temperature=1.0, epsilon=0.0)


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
    actions, notes = np.zeros(len(logits), np.int64), np.zeros((len(logits), 2), np.float32)
    for row in range(len(logits)):
        actions[row] = _sample(logits[row], allowed[row], draws[row], notes[row])
    return actions, notes


@inline
def _sample(logits: Floats, allowed: Flags, draw: float, notes: Floats) -> int:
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
    notes[0], notes[1] = logits[chosen] - highest - math.log(weights), total / count
    return chosen


class _Pilot(NamedTuple):
    weights: passes.Weights
    temperature: float
    epsilon: float
    # Scratch.
    activations: Floats
    places: Ints
    outputs: Floats


def _autopilot(outputs: Outputs, *, temperature: float, epsilon: float) -> Autopilot | None:
    if not isinstance(outputs, KernelOutputs):
        return None
    weights = outputs.weights
    if len(weights.read_shared) + 2 * len(weights.read_branch) != LENGTH:
        return None
    scratch = passes.new_activations(weights, 1)[0], np.empty(LENGTH, np.int32), np.empty(3, np.float32)
    return partial(_play_on, _Pilot(weights, float(temperature), float(epsilon), *scratch))


@native_kernel
def _play_on(pilot: _Pilot, episodes: list[Episode], env: int, draws: Draws) -> Log:
    return play_on(pilot, episodes, env, draws)


@DECIDE.of(_Pilot)
def _decide(policy: _Pilot, observation: Floats, allowed: Flags, draw: float, notes: Floats) -> int:
    outputs = policy.outputs
    if draw < policy.epsilon:
        outputs[:] = 0
        return _sample(outputs, allowed, draw / policy.epsilon, notes)
    passes.forward_one(policy.weights, observation, policy.activations, policy.places, outputs)
    if policy.temperature:
        for action in range(3):
            outputs[action] /= policy.temperature
        return _sample(outputs, allowed, (draw - policy.epsilon) / (1 - policy.epsilon), notes)
    best = -1
    for action in range(3):
        if allowed[action] and (best < 0 or outputs[action] > outputs[best]):
            best = action
    return best
