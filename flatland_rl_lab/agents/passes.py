"""The passes of a DQN update through its two networks: by torch on any device, or by the kernels of `sparse`."""

from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import nn

from flatland_rl_lab.agents import sparse
from flatland_rl_lab.agents.network import as_weights, has_kernels
from flatland_rl_lab.compiled import Flags, Floats


class Values(NamedTuple):
    """Q-values by row and action."""

    online: Floats
    next_online: Floats
    target: Floats
    next_target: Floats


class Passes(Protocol):
    def forward(self, observations: Floats, goes_on: Flags) -> Values:
        """``observations[0]`` are the present ones, and ``observations[1]`` the next: needed where it ``goes_on``."""

    def backward(self, slopes: Floats) -> None:
        """Set the online network's gradients from the slopes of the loss by the latest `Values.online`."""


def new_passes(network: nn.Module, target: nn.Module) -> Passes:
    return SparsePasses(network, target) if has_kernels(network) else TorchPasses(network, target)


class TorchPasses:
    """An update copies twice to the device, and once from it."""

    def __init__(self, network: nn.Module, target: nn.Module) -> None:
        self._network, self._target = network, target
        self._device = next(network.parameters()).device

    def forward(self, observations: Floats, goes_on: Flags) -> Values:
        both = torch.from_numpy(observations).to(self._device)
        self._values = self._network(both[0])
        with torch.no_grad():
            values = torch.cat([self._values, self._network(both[1]), self._target(both.flatten(0, 1))])
        return Values(*np.split(values.cpu().numpy(), 4))

    def backward(self, slopes: Floats) -> None:
        self._network.zero_grad()
        self._values.backward(torch.from_numpy(slopes).to(self._device))


class SparsePasses:
    def __init__(self, network: nn.Module, target: nn.Module) -> None:
        self._online, self._target = as_weights(network), as_weights(target)
        self._gradients = sparse.Weights(*map(np.zeros_like, self._online))
        for parameter, gradient in zip(network.parameters(), self._gradients, strict=True):
            parameter.grad = torch.from_numpy(gradient)
        self._scratch = sparse.new_activations(self._online, 1)

    def forward(self, observations: Floats, goes_on: Flags) -> Values:
        self._present, following = observations[0], observations[1].compress(goes_on, axis=0)
        self._activations = sparse.new_activations(self._online, len(goes_on))
        next_online, next_target = np.zeros((2, len(goes_on), 3), np.float32)
        next_online[goes_on] = sparse.forward(self._online, following, self._scratch)
        next_target[goes_on] = sparse.forward(self._target, following, self._scratch)
        online = sparse.forward(self._online, self._present, self._activations)
        return Values(online, next_online, sparse.forward(self._target, self._present, self._scratch), next_target)

    def backward(self, slopes: Floats) -> None:
        for gradient in self._gradients:
            gradient.fill(0)
        sparse.backward(self._online, self._present, self._activations, slopes, self._gradients)
