"""``flatland-lab train``"""

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig

from flatland_rl_lab import plugins
from flatland_rl_lab.agents.checkpoint import BEST_CHECKPOINT
from flatland_rl_lab.api.arguments import Request
from flatland_rl_lab.api.config import leaves, plain
from flatland_rl_lab.api.training import run_training


def main(composed: DictConfig) -> None:
    hydra = HydraConfig.get()
    overrides = OverridesParser.create().parse_overrides(list(hydra.overrides.task))
    typed = {key for key, _, _ in leaves({override.key_or_group: override.value() for override in overrides})}
    folder = run_training(Request(plain(composed) | {"experiment": hydra.runtime.choices["experiment"]}, typed))
    own = f" plugins=[{','.join(plugins.imported)}]" if plugins.imported else ""
    print(f"Evaluate it: flatland-lab evaluate checkpoint={folder / BEST_CHECKPOINT}{own}")
