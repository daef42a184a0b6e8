"""The PettingZoo parallel environment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv

from flatland_rl_lab._jit import NEVER
from flatland_rl_lab.envs.adapters.multi_agent import AgentObservation, MultiAgentBase
from flatland_rl_lab.envs.supply import Scenarios
from flatland_rl_lab.errors import LabError

Infos = dict[str, dict[str, Any]]


def parallel_env(
    scenario: Scenarios = None, *, render_mode: str | None = None, fixed_agents: bool = False, **settings: Any
) -> "ParallelDispatchEnv":
    """All trains that have a choice in a step act at once. ``settings`` are ``task`` and the fields of `Setup`."""
    return ParallelDispatchEnv(scenario, render_mode, settings, together=True, fixed_agents=fixed_agents)


class ParallelDispatchEnv(MultiAgentBase, ParallelEnv):
    """See `MultiAgentBase` for the spaces. ``info["action_required"]`` marks the trains being asked.

    With ``decisions_only``, `step` skips the Flatland steps in which nobody has a choice; otherwise it plays one.
    Actions take effect fast trains first. One whose track an earlier action took is treated as masked.
    """

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, AgentObservation], Infos]:
        self._start(seed)
        self._pending = self._dispatch.ask(steps=0)
        return self._observe(np.arange(len(self.agents)))

    def step(
        self, actions: Mapping[str, int]
    ) -> tuple[dict[str, AgentObservation], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        if not self.agents:
            return {}, {}, {}, {}, {}
        try:
            chosen = [actions[self.possible_agents[train]] for train in self._pending.trains.tolist()]
        except KeyError as missing:
            raise LabError(f"{missing.args[0]} is being asked, but has no action") from None
        self._dispatch.act(self._pending, chosen)
        self._pending = self._dispatch.ask(NEVER if self.setup.decisions_only else 1)

        earned = self._dispatch.collect_rewards()
        if self.fixed_agents:
            seen, infos = self._observe(np.arange(len(self.agents)))
            rewards = self._by_agent(np.bincount(earned.trains, earned.rewards, len(self.agents)))
            terminations, truncations = self._endings()
            self.agents = [] if self._dispatch.episodes[0].simulation.state.clock["over"][0] else self.agents
        else:
            seen, infos = self._observe(earned.trains)
            rewards = self._by_agent(earned.rewards)
            terminations, truncations = map(
                self._by_agent, (earned.ended & earned.arrived, earned.ended & ~earned.arrived)
            )
            self.agents = [agent for agent, ended in zip(self.agents, earned.ended.tolist(), strict=True) if not ended]
        return seen, rewards, terminations, truncations, infos

    def _observe(self, handles: np.ndarray[Any, Any]) -> tuple[dict[str, AgentObservation], Infos]:
        """For ``self.agents``, whose ``handles`` are given."""
        observations, masks = self._idle_observations(len(handles))
        asked = np.zeros(len(handles), np.bool_)
        rows = np.searchsorted(handles, self._pending.trains)
        observations[rows], masks[rows] = self._dispatch.show(self._pending), self._pending.allowed
        asked[rows] = True
        seen = {
            agent: {"observation": observation, "action_mask": mask}
            for agent, observation, mask in zip(self.agents, observations, masks, strict=True)
        }
        return seen, {agent: {"action_required": flag} for agent, flag in zip(self.agents, asked.tolist(), strict=True)}
