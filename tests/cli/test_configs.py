"""The YAML files against the dataclasses that they fill."""

from dataclasses import fields
from pathlib import Path

import pytest
from omegaconf import OmegaConf

from flatland_rl_lab.agents.learners import AGENTS
from flatland_rl_lab.api.settings.arguments import as_request
from flatland_rl_lab.api.settings.composing import plain
from flatland_rl_lab.api.settings.schemas import build, build_part
from flatland_rl_lab.envs.observations import OBSERVATIONS
from flatland_rl_lab.envs.rewards import REWARDS
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.masks import MASKS
from flatland_rl_lab.planning.solvers import SOLVERS
from flatland_rl_lab.scenarios import MapPool

CONF = Path(__file__).parents[2] / "conf"
GROUPS = {"agent": AGENTS, "mask": MASKS, "observation": OBSERVATIONS, "reward": REWARDS, "solver": SOLVERS}


@pytest.mark.parametrize(("group", "name"), [(group, name) for group in GROUPS for name in GROUPS[group]])
def test_each_part_has_a_config_with_its_own_defaults(group, name):
    values = plain(OmegaConf.load(CONF / group / f"{name}.yaml"))
    part = build_part(group, values, GROUPS[group])
    assert part == GROUPS[group][name]()
    assert values.keys() >= {setting.name for setting in fields(part)}  # or Hydra would refuse to override it


def test_the_default_env_config_is_the_librarys():
    values = plain(OmegaConf.load(CONF / "env" / "default.yaml"))
    assert build(MapPool, values.pop("maps")) == MapPool()
    assert (values.pop("cases"), values.pop("fresh_timetables")) == (None, 0)
    assert Setup(**values) == Setup()


@pytest.mark.parametrize("preset", ["smoke", "quick", "fixed_map", "single_train", "thesis_a", "thesis_b"])
@pytest.mark.parametrize("observation", ["tree", "global", "flatland", "position"])
def test_a_preset_goes_with_any_observation(preset, observation):
    values = as_request("train", {"experiment": preset, "observation": observation}, {}).values
    built = build_part("observation", values["observation"], OBSERVATIONS)
    assert built.name == observation
    assert built.layout == 1 or not preset.startswith(("thesis", "single"))
