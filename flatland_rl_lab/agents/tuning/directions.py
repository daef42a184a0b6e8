"""The few directions in a network's weights along which it is worth searching.

A search by whole episodes can afford some dozens of directions, and a network has thousands. These are the principal
components of the gradients of *margins*: by how much a decision's best output leads its second. Only close calls
count, since no small change overturns the others.

Departures, waits on the map and choices of branch each get their own directions. Otherwise the choices of branch would
get them all, since nearly all close calls are between two parallel tracks.
"""

import math

import torch
from torch import Tensor, nn

from flatland_rl_lab.agents.network.inputs import memory_size_of, run
from flatland_rl_lab.agents.tuning.trials import Survey

_DEPARTURE, _WAIT, _BRANCH = _KINDS = range(3)
_CLOSE = 0.25
"""The share of each kind's decisions that are close calls."""
_MOST_CALLS = 600
"""Of a kind."""
_MOST_WEIGHTS = 20_000
_RIDGE = 0.05
_BATCH = 1024


def tuned_weights(network: nn.Module) -> list[nn.Parameter]:
    """All of the default network. Of a larger one, as many tensors as fit, from the last on."""
    chosen, room = [], _MOST_WEIGHTS
    for weights in reversed(list(network.parameters())):
        if weights.requires_grad and weights.numel() <= room:
            chosen.append(weights)
            room -= weights.numel()
    return chosen


def find_directions(network: nn.Module, parts: list[Survey], count: int, generator: torch.Generator) -> Tensor:
    """Up to ``count`` for each kind of decision, as rows over the `tuned_weights`.

    The sum of them all, each times a standard normal number, changes the margin of a close call by about 1.
    """
    observations, allowed, at_home = (torch.cat(list(map(torch.from_numpy, each))) for each in zip(*parts, strict=True))
    with torch.no_grad():
        outputs = torch.cat([_outputs(network, batch) for batch in observations.split(_BATCH)])
    best, actions = outputs.masked_fill(~allowed, -torch.inf).topk(2)
    margins, may_stop = best[:, 0] - best[:, 1], (actions == allowed.shape[1] - 1).any(dim=1)
    kinds = torch.where(may_stop, torch.where(at_home, _DEPARTURE, _WAIT), _BRANCH)
    calls = [_close_calls(margins, (kinds == kind) & margins.isfinite(), generator) for kind in _KINDS]
    if not len(rows := torch.cat(calls)):
        return torch.zeros(0, sum(each.numel() for each in tuned_weights(network)))
    gradients = torch.stack([_gradient(network, observations[row], *sorted(actions[row].tolist())) for row in rows])

    kernel = (gradients @ gradients.T).double()
    wanted = torch.block_diag(*(_components(kernel, kinds[rows] == kind, count) for kind in _KINDS))
    ridge = (_RIDGE * kernel.diagonal().mean() + 1e-12) * torch.eye(len(rows))
    return torch.linalg.solve(kernel + ridge, wanted).T.float() @ gradients


def _outputs(network: nn.Module, observations: Tensor) -> Tensor:
    """A memory is taken as empty. The directions need only be useful, since the episodes judge them."""
    return run(network, observations, torch.zeros(len(observations), memory_size_of(network)))[0]


def _close_calls(margins: Tensor, is_of_kind: Tensor, generator: torch.Generator) -> Tensor:
    rows = is_of_kind.nonzero().flatten()
    close = rows[margins[rows].argsort(stable=True)[: math.ceil(_CLOSE * len(rows))]]
    return close[torch.randperm(len(close), generator=generator)[:_MOST_CALLS]]


@torch.enable_grad()
def _gradient(network: nn.Module, observation: Tensor, one: int, other: int) -> Tensor:
    outputs = _outputs(network, observation[None])[0]
    parts = torch.autograd.grad(outputs[one] - outputs[other], tuned_weights(network), materialize_grads=True)
    return torch.cat([part.flatten() for part in parts]).float()


def _components(kernel: Tensor, is_of_kind: Tensor, count: int) -> Tensor:
    """For each close call of a kind, by how much each of the kind's directions is to change its margin."""
    vectors = torch.linalg.eigh(kernel[is_of_kind][:, is_of_kind]).eigenvectors[:, -count:]
    return vectors * (len(vectors) / count) ** 0.5
