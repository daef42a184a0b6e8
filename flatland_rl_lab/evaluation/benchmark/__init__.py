"""Speed beside other people's code, measured in the same run. Each contest gives a row of the benchmark."""

from flatland_rl_lab.evaluation.benchmark.contest import Contest, Result, UnavailableError
from flatland_rl_lab.evaluation.benchmark.learning import learner_updates, two_workers
from flatland_rl_lab.evaluation.benchmark.policy_time import dqn_policy
from flatland_rl_lab.evaluation.benchmark.steps import equal_work, parallel_env, step, training_env

CONTESTS: dict[str, Contest] = {
    "step": step,
    "training_env": training_env,
    "parallel_env": parallel_env,
    "equal_work": equal_work,
    "dqn_policy": dqn_policy,
    "learner_updates": learner_updates,
    "two_workers": two_workers,
}

__all__ = ["CONTESTS", "Contest", "Result", "UnavailableError"]
