"""Speed beside other people's code, measured in the same run. Each benchmark gives a row of the benchmark."""

from functools import partial

from flatland_rl_lab.evaluation.benchmark.batches import batch_decisions, batch_two_cores, torch_scoring
from flatland_rl_lab.evaluation.benchmark.learning import (
    ippo_decisions,
    learner_updates,
    training_loop,
    two_workers,
    whole_loop,
)
from flatland_rl_lab.evaluation.benchmark.policy_time import dqn_policy, twin_engine
from flatland_rl_lab.evaluation.benchmark.steps import equal_work, parallel_env, step, training_env
from flatland_rl_lab.evaluation.benchmark.timing import Benchmark, Measurement, UnavailableError

BENCHMARKS: dict[str, Benchmark] = {
    "training_loop": training_loop,
    "planned_loop": partial(training_loop, mask="planned"),
    "free_loop": partial(whole_loop, task="free"),
    "interlocked_loop": partial(whole_loop, task="interlocked"),
    "step": step,
    "training_env": training_env,
    "parallel_env": parallel_env,
    "equal_work": equal_work,
    "dqn_policy": dqn_policy,
    "planned_policy": partial(dqn_policy, mask="planned"),
    "learner_updates": learner_updates,
    "two_workers": two_workers,
    "ippo_decisions": ippo_decisions,
    "twin_engine": twin_engine,
    "batch_env": batch_decisions,
    "batch_two_cores": batch_two_cores,
    "torch_scoring": torch_scoring,
}

__all__ = ["BENCHMARKS", "Benchmark", "Measurement", "UnavailableError"]
