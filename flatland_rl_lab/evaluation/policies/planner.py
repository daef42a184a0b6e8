"""``policy=planner``: plan all trains, carry the plan out, and repair it after malfunctions."""

from flatland_rl_lab.errors import check_range
from flatland_rl_lab.evaluation.policies.mirroring import MirroringPolicy
from flatland_rl_lab.planning.online.execution import PlanExecutor, compile_executor
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.sim.railway import Railway, build_railway
from flatland_rl_lab.sim.state import State, initial_state
from flatland_rl_lab.sim.step import Actions


class PlannerPolicy(MirroringPolicy):
    """``time_limit`` covers all planning in an episode. While it is not reached, a seed gives the same episode."""

    def __init__(self, time_limit: float, iterations: int | None, seed: int) -> None:
        super().__init__()
        check_range("time_limit", time_limit, 0)
        check_range("iterations", iterations or 0, 0)
        self._settings = time_limit, iterations, seed
        compile_executor()

    def begin(self, scenario: Scenario) -> tuple[Railway, State]:
        rail = build_railway(scenario)
        state = initial_state(rail)
        self._executor = PlanExecutor(rail, state, *self._settings)
        return rail, state

    def decide(self) -> Actions:
        return self._executor.actions()
