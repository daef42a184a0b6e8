"""The loss of the DQN, and its slope by each Q-value. A network's own passes take it from there."""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab.agents.passes import Values
from flatland_rl_lab.agents.replay import Sample
from flatland_rl_lab.compiled import NONE, Flags, Floats, inline, kernel


class Terms(NamedTuple):
    reward_scale: float
    action_gap: float
    margin: float
    margin_weight: float


@kernel
def dqn_loss(values: Values, sample: Sample, terms: Terms) -> tuple[float, Floats, Floats]:
    """The mean loss, its slopes by ``values.online``, and each row's temporal-difference error."""
    rows = len(sample.transitions)
    loss, slopes, errors = 0.0, np.zeros_like(values.online), np.empty(rows, np.float32)
    for row, transition in enumerate(sample.transitions):
        online, allowed, action = values.online[row], sample.allowed[0, row], transition.action

        # Double Q-learning: the online network picks the best allowed next action, and the target network values it.
        following = values.next_target[row, _best(values.next_online[row], sample.allowed[1, row], NONE, 0.0)]
        target = terms.reward_scale * transition.rewards + transition.discount * following
        # Advantage learning. A short wait changes a value by less than the network's error; this widens the gap
        # between the best action and the others, and leaves the best policy as it is.
        present = values.target[row]
        target -= terms.action_gap * (present[_best(present, allowed, NONE, 0.0)] - present[action])

        errors[row] = error = online[action] - target
        clipped = min(max(error, -1.0), 1.0)
        loss += transition.weight * clipped * (error - clipped / 2)  # Huber
        slopes[row, action] += transition.weight * clipped / rows

        # The teacher's action is to lead every other allowed one by the margin.
        label = transition.label
        rival = label if label == NONE else _best(online, allowed, label, terms.margin)
        if rival != label:
            loss += terms.margin_weight * (online[rival] + terms.margin - online[label])
            slopes[row, rival] += terms.margin_weight / rows
            slopes[row, label] -= terms.margin_weight / rows
    return loss / rows, slopes, errors


@inline
def _best(values: Floats, allowed: Flags, handicapped: int, handicap: float) -> int:
    best, highest = 0, -np.inf
    for action in range(len(values)):
        value = values[action] - (handicap if action == handicapped else 0.0)
        if allowed[action] and value > highest:
            best, highest = action, value
    return best
