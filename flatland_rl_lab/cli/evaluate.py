"""``flatland-lab evaluate``"""

from omegaconf import DictConfig

from flatland_rl_lab.api.runner.evaluation import run_evaluation
from flatland_rl_lab.api.settings.composing import plain
from flatland_rl_lab.api.settings.layers import Request
from flatland_rl_lab.cli.job import typed_keys


def main(composed: DictConfig) -> None:
    run_evaluation(Request(plain(composed), typed_keys()))
