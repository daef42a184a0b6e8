"""``flatland-lab train``"""

import shlex
from argparse import Namespace
from typing import Any, cast

import yaml
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from flatland_rl_lab._plugins import registry
from flatland_rl_lab.agents.checkpoint import BEST_CHECKPOINT, load_checkpoint
from flatland_rl_lab.agents.validation import selection_score
from flatland_rl_lab.api.runner.training import run_training
from flatland_rl_lab.api.settings.composing import Layers, compose_in_job, options, plain
from flatland_rl_lab.api.settings.layers import Request, with_task
from flatland_rl_lab.api.settings.of_training import settled
from flatland_rl_lab.api.settings.quoting import typed
from flatland_rl_lab.cli.job import import_plugins, typed_keys, typed_overrides
from flatland_rl_lab.errors import check_choice
from flatland_rl_lab.tasks import task_names


def main(composed: DictConfig) -> float:
    """Returns the score by which the best checkpoint was picked."""
    folder = run_training(_request(composed))
    own = " " + shlex.quote(f"plugins=[{','.join(registry.imported)}]") if registry.imported else ""
    print(f"Evaluate it: flatland-lab evaluate {typed('checkpoint', folder / BEST_CHECKPOINT)}{own}")
    return selection_score(load_checkpoint(folder).notes["validation"])


def show(composed: DictConfig, flags: Namespace) -> None:
    """Print the settings that the command would run with, as ``--help``, ``--cfg`` and ``--package`` ask."""
    import_plugins(composed)
    if flags.help:
        print(f"Settings are given as key=value. Choices, such as task=timed:\n\ntask: {', '.join(task_names())}")
        for each in ("agent", "experiment", "mask", "observation", "reward", "teacher", "executor"):
            print(f"{each}: {', '.join(options(each))}")
        print("\nSettings and their present values:\n")
    shown: Any = settled(_request(composed)) | {"plugins": registry.imported}
    if flags.cfg == "all":
        shown["hydra"] = OmegaConf.to_container(HydraConfig.get(), enum_to_str=True)
    for name in flags.package.split(".") if flags.package else ():
        check_choice("--package", name, shown if isinstance(shown, dict) else ())
        shown = shown[name]
    print(yaml.dump(shown, sort_keys=False) if isinstance(shown, dict) else shown)


def _request(composed: DictConfig) -> Request:
    job = HydraConfig.get()

    def again(overrides: list[str], layers: Layers) -> dict[str, Any]:
        config = compose_in_job(str(job.job.config_name), [*overrides, *typed_overrides()], layers)
        values = plain(OmegaConf.masked_copy(config, [str(key) for key in config if key not in ("hydra", "plugins")]))
        return values | {"out": composed.out}  # a sweep has set it to the job's folder

    first = cast(dict[str, Any], OmegaConf.to_container(composed))
    return with_task(Request(first, typed_keys()), job.runtime.choices, again)
