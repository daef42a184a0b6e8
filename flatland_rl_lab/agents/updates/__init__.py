"""The losses and gradient steps of the learners, in plain torch."""

from flatland_rl_lab.agents.updates.bc import BcBatch, BcLoss
from flatland_rl_lab.agents.updates.dqn import DqnBatch, DqnLoss
from flatland_rl_lab.agents.updates.ippo import IppoBatch, IppoLoss
from flatland_rl_lab.agents.updates.loss import Loss

__all__ = ["BcBatch", "BcLoss", "DqnBatch", "DqnLoss", "IppoBatch", "IppoLoss", "Loss"]
