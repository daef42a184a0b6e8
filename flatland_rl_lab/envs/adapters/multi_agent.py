"""What the two PettingZoo environments have in common."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box, Dict, Discrete
from numpy.typing import NDArray

from flatland_rl_lab.envs.adapters.factory import source_and_setup
from flatland_rl_lab.envs.adapters.rendering import RENDERING, Camera
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.global_state import global_state, state_space
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.envs.supply import Scenarios, most_trains
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.sim.state import DONE

AgentObservation = dict[str, NDArray[Any]]


class MultiAgentBase:
    """Agent ``train_i`` is Flatland's handle ``i``. It terminates on arrival and is truncated at the step limit.
    With ``fixed_agents``, every possible agent stays until the episode ends, as an idle one once it has arrived or if
    the scenario has fewer trains.

    Observation: a dict of ``observation`` (float32, see `TreeObservation`) and ``action_mask`` (int8).
    Action: 0 left, 1 right, 2 stop; where the track does not fork, 0 goes on.
    Without ``action_mapping``, the actions are Flatland's five.
    A masked action is no error: the train stays off the map if it may, and otherwise keeps to the route that it holds.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "flatland_lab_v0", **RENDERING}
    scenario: Scenario

    def __init__(
        self, maps: Scenarios, render_mode: str | None, settings: dict[str, Any], *, together: bool, fixed_agents: bool
    ) -> None:
        self._source, setup = source_and_setup(maps, settings)
        self.setup, self.render_mode, self._camera = setup, render_mode, Camera(render_mode)
        self._dispatch = Dispatch(setup, together=together)
        self._rng: np.random.Generator | None = None
        """Made at the first reset, so that copies from before that play different episodes."""
        self.possible_agents = [f"train_{handle}" for handle in range(most_trains(self._source))]
        self.agents: list[str] = []
        self._handles = {agent: handle for handle, agent in enumerate(self.possible_agents)}
        self._spaces: dict[str, tuple[Dict, Discrete[np.int64]]] = {}
        self._features, self.fixed_agents = setup.observation.space(), fixed_agents
        self.state_space = state_space(len(self.possible_agents))

    @property
    def elapsed_steps(self) -> int:
        """Flatland steps played in this episode."""
        return int(self._dispatch.episodes[0].simulation.state.clock["now"][0]) if self._dispatch.episodes else 0

    @property
    def outcome(self) -> Outcome:
        """Arrivals, deadlocks and the mean arrival time so far."""
        return self._dispatch.outcome(0)

    def state(self) -> NDArray[np.float32]:
        """The whole episode as a member of ``state_space``; ``envs.global_state.state_fields`` names its parts."""
        return global_state(self._dispatch.episode(0).view, self.scenario.grid.shape, len(self.possible_agents))

    def render(self) -> NDArray[np.uint8] | None:
        episode = self._dispatch.episode(0)
        return self._camera.picture(self.scenario, episode)

    def close(self) -> None:
        """There is nothing to release."""

    def observation_space(self, agent: str) -> Dict:
        return self._spaces_of(agent)[0]

    def action_space(self, agent: str) -> "Discrete[np.int64]":
        return self._spaces_of(agent)[1]

    @property
    def observation_spaces(self) -> dict[str, Dict]:
        return {agent: self.observation_space(agent) for agent in self.possible_agents}

    @property
    def action_spaces(self) -> "dict[str, Discrete[np.int64]]":
        return {agent: self.action_space(agent) for agent in self.possible_agents}

    def _spaces_of(self, agent: str) -> "tuple[Dict, Discrete[np.int64]]":
        if agent not in self._spaces:
            mask = Box(0, 1, (self.setup.actions,), np.int8)
            space = Dict(observation=self.setup.observation.space(), action_mask=mask)
            self._spaces[agent] = space, Discrete(self.setup.actions)
        return self._spaces[agent]

    def _start(self, seed: int | None) -> None:
        if seed is not None or self._rng is None:
            self._rng = np.random.default_rng(seed)
        self.scenario = self._source(self._rng)
        if len(self.scenario.trains) > len(self.possible_agents):
            raise LabError(
                f"{self.scenario.name} has {len(self.scenario.trains)} trains, but the environment was made for "
                f"{len(self.possible_agents)}; pass a list, or a function with a max_trains attribute"
            )
        self._dispatch.start(0, self.scenario, int(self._rng.integers(2**63)))
        self.agents = self.possible_agents[: None if self.fixed_agents else len(self.scenario.trains)]

    def _endings(self) -> tuple[dict[str, bool], dict[str, bool]]:
        """With fixed agents, the terminations and truncations of all: none until the episode is over."""
        state, missed = self._dispatch.episodes[0].simulation.state, np.zeros(len(self.agents), np.bool_)
        over = bool(state.clock["over"][0])
        missed[: len(state.trains)] = state.trains["status"] != DONE
        return self._by_agent(over & ~missed), self._by_agent(over & missed)

    def _by_agent(self, values: NDArray[Any]) -> dict[str, Any]:
        return dict(zip(self.agents, values.tolist(), strict=True))

    def _idle_observations(self, count: int) -> tuple[NDArray[np.float32], NDArray[np.int8]]:
        """A train that is not being asked sees zeros, and a mask that allows stop alone. Its action is ignored."""
        masks = np.zeros((count, self.setup.actions), np.int8)
        masks[:, -1] = 1
        return np.zeros((count, *self._features.shape), np.float32), masks
