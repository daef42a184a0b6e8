"""A moving average of a network's weights. It plays better and more steadily than the latest weights do."""

from typing import Any

import torch
from torch import nn

from flatland_rl_lab.agents.network.copies import copy_of, take_weights


class Average:
    """Over about the last ``share`` of the decisions so far. With a share of 0, it is the network itself."""

    def __init__(self, network: nn.Module, share: float) -> None:
        self._latest, self._share = network, share
        self.network = copy_of(network) if share else network

    @torch.no_grad()
    def add(self, before: int, after: int) -> None:
        """Take in the latest weights, which stand for the decisions between these two counts."""
        if not self._share:
            return
        weight = min((after - before) / (self._share * after), 1.0)
        pairs = zip(self.network.parameters(), self._latest.parameters(), strict=True)
        means = [mean.lerp(latest, weight) if mean.is_floating_point() else latest for mean, latest in pairs]
        take_weights(self.network, self._latest)  # buffers are not averaged
        for parameter, mean in zip(self.network.parameters(), means, strict=True):
            parameter.copy_(mean)

    def state(self) -> dict[str, Any]:
        """A checkpoint holds the average as its network, so this has the latest weights."""
        return {"latest": self._latest.state_dict()} if self._share else {}

    def restore(self, state: dict[str, Any]) -> None:
        """Once the learner's network has been given the weights of the checkpoint."""
        if self._share:
            take_weights(self.network, self._latest)
            self._latest.load_state_dict(state["latest"])
