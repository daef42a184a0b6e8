"""``flatland-lab train``"""

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from flatland_rl_lab import plugins
from flatland_rl_lab.agents.checkpoint import BEST_CHECKPOINT
from flatland_rl_lab.api.runner.training import run_training
from flatland_rl_lab.api.settings.arguments import Request
from flatland_rl_lab.api.settings.schemas import plain
from flatland_rl_lab.cli.overrides import typed_keys


def main(composed: DictConfig) -> None:
    experiment = HydraConfig.get().runtime.choices["experiment"]
    folder = run_training(Request(plain(composed) | {"experiment": experiment}, typed_keys()))
    own = f" plugins=[{','.join(plugins.imported)}]" if plugins.imported else ""
    print(f"Evaluate it: flatland-lab evaluate checkpoint={folder / BEST_CHECKPOINT}{own}")
