"""`DqnLoss`, and its gradient by each Q-value."""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NONE, Flags, Floats, inline, kernel
from flatland_rl_lab.agents.experience.replay import Sample
from flatland_rl_lab.agents.updates.dqn import LossWeights


class Values(NamedTuple):
    """Q-values by row and action."""

    online: Floats
    next_online: Floats
    target: Floats
    next_target: Floats


@kernel
def dqn_loss(values: Values, sample: Sample, weights: LossWeights) -> tuple[float, Floats, Floats]:
    """The mean loss, its gradients by ``values.online``, and each row's temporal-difference error."""
    rows = len(sample.transitions)
    loss, q_gradients, errors = 0.0, np.zeros_like(values.online), np.empty(rows, np.float32)
    for row, transition in enumerate(sample.transitions):
        online, allowed, action = values.online[row], sample.allowed[0, row], transition.action

        following = values.next_target[row, _best(values.next_online[row], sample.allowed[1, row], NONE, 0.0)]
        target = weights.reward_scale * transition.rewards + transition.discount * following
        present = values.target[row]
        target -= weights.action_gap * (present[_best(present, allowed, NONE, 0.0)] - present[action])

        errors[row] = error = online[action] - target
        clipped = min(max(error, -weights.huber_delta), weights.huber_delta)
        loss += transition.weight * clipped * (error - clipped / 2)  # Huber
        q_gradients[row, action] += transition.weight * clipped / rows

        label = transition.label
        rival = label if label == NONE else _best(online, allowed, label, weights.margin)
        if rival != label:
            loss += weights.margin_weight * (online[rival] + weights.margin - online[label])
            q_gradients[row, rival] += weights.margin_weight / rows
            q_gradients[row, label] -= weights.margin_weight / rows
    return loss / rows, q_gradients, errors


@inline
def _best(values: Floats, allowed: Flags, handicapped: int, handicap: float) -> int:
    best, highest = 0, -np.inf
    for action in range(len(values)):
        value = values[action] - (handicap if action == handicapped else 0.0)
        if allowed[action] and value > highest:
            best, highest = action, value
    return best
