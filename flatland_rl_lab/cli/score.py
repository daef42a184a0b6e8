"""``flatland-lab score``"""

from omegaconf import DictConfig

from flatland_rl_lab.api.runner.scoring import run_scoring
from flatland_rl_lab.api.settings.composing import plain
from flatland_rl_lab.api.settings.layers import Request
from flatland_rl_lab.cli.job import typed_keys


def main(composed: DictConfig) -> None:
    run_scoring(Request(plain(composed), typed_keys()))
