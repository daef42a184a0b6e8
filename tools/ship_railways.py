"""Adds to the package's file of railways those that a task or the default suite needs and that it lacks.

Those that it has stay as they are, since released tasks never change.
"""

from dataclasses import replace

from flatland_rl_lab._io.archives import load_arrays, save_arrays
from flatland_rl_lab._io.files import GB
from flatland_rl_lab.agents.validation import ValidationConfig
from flatland_rl_lab.envs.supply import SMALL_MAPS
from flatland_rl_lab.scenarios import MapPool
from flatland_rl_lab.scenarios.generators.blueprint import Blueprint
from flatland_rl_lab.scenarios.generators.network_cache import SHIPPED, load_networks, shipped_name
from flatland_rl_lab.scenarios.suites.by_name import round2_blueprints
from flatland_rl_lab.tasks import load_task, task_names
from flatland_rl_lab.workers import available_cores


def needed() -> list[Blueprint]:
    """For training and validation on each task, for an environment that is given no maps, and for ``cases=round2``."""
    pools = [SMALL_MAPS]
    for settings in (load_task(task).settings for task in task_names()):
        pool, episodes = MapPool(**settings["env"]["maps"]), settings["validation"].get("maps", ValidationConfig.maps)
        pools += [pool, replace(pool, networks=episodes, seed=pool.seed + 1)]
    blueprints = [pool.blueprint(number) for pool in pools for number in range(pool.networks)]
    return list(dict.fromkeys([*blueprints, *(blueprint for blueprint, _ in round2_blueprints())]))


def main() -> None:
    arrays, blueprints = load_arrays(SHIPPED, GB), needed()
    for blueprint, network in zip(blueprints, load_networks(blueprints, available_cores()), strict=True):
        arrays |= {shipped_name(blueprint, field): array for field, array in vars(network).items()}
    save_arrays(SHIPPED, arrays)
    print(f"{SHIPPED}: {len(blueprints)} railways, {SHIPPED.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
