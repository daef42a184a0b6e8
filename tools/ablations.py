"""Leaves tuning out of short runs of the DQN, and prints the table of docs/results.md.

    python tools/ablations.py

Work goes to runs/recipes, and what is finished there is not done again. It takes about five minutes on two cores.
"""

import shutil
from functools import partial

import numpy as np
import pandas as pd
from recipes import SEEDS, Recipe, quietly

import flatland_rl_lab as lab
from flatland_rl_lab.agents.acting.networks import network_rule
from flatland_rl_lab.agents.checkpoint import LAST_CHECKPOINT, load_checkpoint
from flatland_rl_lab.agents.validation import summarise
from flatland_rl_lab.envs.rules import play
from flatland_rl_lab.tasks import load_task
from flatland_rl_lab.workers import LocalExecutor

SCHEDULE, WITH_TUNING = 1_000_000, 4_000_000
SHORT = {"agent.decisions": SCHEDULE, "agent.schedule": SCHEDULE, "validation.times": 1, "validation.maps": 1}
ON_FREE: dict[str, object] = {
    "agent.tuning.enabled": True,
    "agent.tuning.noise": 0.2,
    "agent.tuning.arrivals": 2,
    "agent.tuning.clip": 1,
}
TASKS = {"interlocked": {}, "free": ON_FREE}
"""Each run is played before and after its tuning."""
EPISODES, POOL_SEED = 256, 3
"""Neither training nor validation sees the networks of this seed."""


def played(task: str, checkpoint: str) -> dict[str, float]:
    pool = lab.MapPool(**load_task(task).settings["env"]["maps"] | {"seed": POOL_SEED, "networks": 32})
    loaded, rng = load_checkpoint(checkpoint), np.random.default_rng(POOL_SEED)
    rule = network_rule(loaded.network, loaded.temperature)
    return summarise([play(rule, loaded.setup, [pool(rng)], seed)[0] for seed in range(EPISODES)])


def rows_of(task: str, seed: int) -> list[dict[str, object]]:
    recipe = Recipe(task, "dqn", seed, tuple((SHORT | TASKS[task]).items()))
    last, untuned = recipe.folder / LAST_CHECKPOINT, recipe.folder / "untuned.pt"
    if not untuned.exists():
        recipe.train()
        shutil.copy(last, untuned)
    lab.train(resume=recipe.folder, decisions=WITH_TUNING, workers=1)
    files = {"no": untuned, "yes": last}
    return [{"task": task, "tuning": key, **played(task, str(file))} for key, file in files.items()]


def main() -> None:
    with LocalExecutor().start(None) as workers:
        runs = workers.map([partial(quietly, rows_of, task, seed) for task in TASKS for seed in SEEDS])
    print("| Task | Tuning | Arrived | `mean_arrival` | Score |\n|---|---|--:|--:|--:|")
    table = pd.DataFrame([row for rows in runs for row in rows])
    for (task, tuning), seeds in table.groupby(["task", "tuning"], sort=False):
        forms = {"arrived": ".1%", "mean_arrival": ".3f", "score": ".3f"}
        cells = [f"{seeds[name].mean():{form}} ± {seeds[name].sem():{form}}" for name, form in forms.items()]
        print(f"| `{task}` | {tuning} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
