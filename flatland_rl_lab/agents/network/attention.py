"""A network that attends to the trains that an offer meets."""

import torch
from gymnasium.spaces import Discrete
from torch import Tensor, nn

from flatland_rl_lab.agents.network.dense import hidden_layers
from flatland_rl_lab.agents.network.spaces import ObservationSpace
from flatland_rl_lab.errors import LabError


class AttentionNetwork(nn.Module):
    """Each branch asks its meetings one question, and reads the answer with its other features.

    The same weights read each branch and each meeting, so the order of the meetings does not matter.
    """

    def __init__(
        self, observation_space: ObservationSpace, action_space: Discrete, width: int = 64, layers: int = 2
    ) -> None:
        super().__init__()
        fields, self.shared = observation_space.fields, observation_space.shared_features or 0
        parts = None if fields is None else fields["branches"].base.fields
        if parts is None or "meetings" not in parts or action_space.n != 3:
            raise LabError(
                "agent.network.state=attention needs observation.layout=3 or observation=routes, and action mapping"
            )
        meetings, offset = parts["meetings"][:2]
        self.start, self.end, self.meetings = offset // 4, (offset + meetings.itemsize) // 4, meetings.shape[0]
        others = (observation_space.shape[0] + self.shared) // 2 - (self.end - self.start)
        self.read_train = nn.Linear(others, width)
        self.read_meeting = nn.Sequential(nn.Linear(meetings.base.itemsize // 4, width), nn.ReLU())
        self.query, self.answer = nn.Linear(width, width), nn.Linear(width, width)
        self.hidden = hidden_layers(width, layers)
        self.heads = nn.Linear(width, 3)

    def forward(self, observations: Tensor) -> Tensor:
        """The Q-values of left, right and stop, for a batch."""
        shared, branches = observations[:, None, : self.shared], observations[:, self.shared :].unflatten(1, (2, -1))
        before, meetings, after = branches.tensor_split([self.start, self.end], dim=2)
        train = self.read_train(torch.cat([shared.expand(-1, 2, -1), before, after], dim=2))
        meetings = meetings.unflatten(2, (self.meetings, -1))
        met, exists = self.read_meeting(meetings), meetings[..., 0]
        scores = (met * self.query(train.relu()).unsqueeze(2)).sum(dim=3) / met.shape[3] ** 0.5
        weights = scores.masked_fill(exists == 0, -1e4).softmax(dim=2) * exists
        go, value, stop = self.heads(self.hidden(train + self.answer((weights[..., None] * met).sum(dim=2)))).unbind(2)
        return value.sum(dim=1, keepdim=True) + torch.cat([go, stop.sum(dim=1, keepdim=True)], dim=1)
