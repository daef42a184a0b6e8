"""The PettingZoo AEC environment."""

from typing import Any, ClassVar

import numpy as np
from pettingzoo import AECEnv

from flatland_rl_lab.envs.adapters.multi_agent import AgentObservation, MultiAgentBase
from flatland_rl_lab.envs.supply import Scenarios


def env(
    scenario: Scenarios = None, *, render_mode: str | None = None, fixed_agents: bool = False, **settings: Any
) -> "AecDispatchEnv":
    """Trains that have a choice act one at a time. ``settings`` are ``task`` and the fields of `Setup`."""
    return AecDispatchEnv(scenario, render_mode, settings, together=False, fixed_agents=fixed_agents)


class AecDispatchEnv(MultiAgentBase, AECEnv):
    """See `MultiAgentBase` for the spaces. Each train's mask already reflects what the train before it chose.

    A train gets its reward just before it is asked, and when it ends. ``info["duration"]`` is the number of Flatland
    steps that the reward covers.
    """

    metadata: ClassVar[dict[str, Any]] = MultiAgentBase.metadata | {"is_parallelizable": False}

    def reset(self, seed: int | None = None, options: Any = None) -> None:
        self._start(seed)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self.terminations = dict.fromkeys(self.agents, False)
        self.truncations = dict.fromkeys(self.agents, False)
        self.infos = {agent: {"duration": 0} for agent in self.agents}
        self._owed: dict[str, float] = {}
        self._ask()
        if not self.terminations[first := self.agent_selection] and not self.truncations[first]:
            # PettingZoo allows no reward before the first action, so this one is added to the train's next.
            self._owed[first], self.rewards[first], self._cumulative_rewards[first] = self.rewards[first], 0.0, 0.0

    def observe(self, agent: str) -> AgentObservation:
        if self._handles[agent] in self._pending.trains:
            observations, masks = self._dispatch.show(self._pending), self._pending.allowed.astype(np.int8)
        else:
            observations, masks = self._idle_observations(1)
        return {"observation": observations[0], "action_mask": masks[0]}

    def step(self, action: int | None) -> None:
        agent = self.agent_selection
        if self.terminations[agent] or self.truncations[agent]:
            self._was_dead_step(action)
            return
        self._dispatch.act(self._pending, [action])
        self._cumulative_rewards[agent] = 0.0
        self._ask()

    def _ask(self) -> None:
        self._pending = self._dispatch.ask()
        self.rewards = dict.fromkeys(self.agents, 0.0)
        earned = self._dispatch.collect_rewards()
        for _, train, reward, duration, arrived, ended in zip(*(column.tolist() for column in earned), strict=True):
            agent = self.possible_agents[train]
            self.rewards[agent] = reward + self._owed.pop(agent, 0.0)
            self._cumulative_rewards[agent] += self.rewards[agent]
            if not self.fixed_agents:
                self.terminations[agent], self.truncations[agent] = ended and arrived, ended and not arrived
            self.infos[agent] = {"duration": duration}
        if self.fixed_agents and earned.ended.any():
            self.terminations, self.truncations = self._endings()
        asked = self._pending.trains
        self.agent_selection: str = self.possible_agents[asked[0]] if len(asked) else self.agents[0]
        self._skip_agent_selection = None
        if earned.ended.any():
            self._deads_step_first()
