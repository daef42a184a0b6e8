"""Your own learner on the PettingZoo environment: random search for one number, the longest delay worth accepting."""

import numpy as np

import flatland_rl_lab as lab
from flatland_rl_lab.envs.observations import TreeObservation

STOP = 2
observation = TreeObservation(depth=0)
env = lab.env(lab.MapPool(networks=3, max_side=35, min_crowding=5, timetabled=0), task="timed", observation=observation)


def play(longest_delay: float, seed: int) -> float:
    env.reset(seed=seed)
    for _ in env.agent_iter():
        seen, _, terminated, truncated, _ = env.last()
        if terminated or truncated:
            env.step(None)
            continue
        offers = seen["observation"].view(observation.fields)[0]["branches"]["offer"]
        delays = np.where(seen["action_mask"][:STOP], offers["delay"], np.inf)
        env.step(STOP if seen["action_mask"][STOP] and delays.min() > longest_delay else int(delays.argmin()))
    return env.outcome.mean_arrival


def mean_arrival(longest_delay: float) -> float:
    return float(np.mean([play(longest_delay, seed) for seed in range(5)]))


best = min(np.random.default_rng(0).uniform(0, 2, size=6), key=mean_arrival)
print(f"always go: {mean_arrival(np.inf):.3f}; decline a delay above {best:.2f}: {mean_arrival(best):.3f}")
