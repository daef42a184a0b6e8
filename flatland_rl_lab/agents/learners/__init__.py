"""The learners by name."""

from flatland_rl_lab.agents.learners.bc import BcConfig
from flatland_rl_lab.agents.learners.dqn import DqnConfig
from flatland_rl_lab.agents.learners.ippo import IppoConfig
from flatland_rl_lab.agents.learners.ppo import PpoConfig
from flatland_rl_lab.agents.learners.tabular import TabularConfig
from flatland_rl_lab.agents.training import AgentConfig

AGENTS: dict[str, type[AgentConfig]] = {
    agent.name: agent for agent in (DqnConfig, IppoConfig, BcConfig, PpoConfig, TabularConfig)
}
