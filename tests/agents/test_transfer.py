import numpy as np
import pytest
import torch

from flatland_rl_lab.agents.checkpoint import Checkpoint, load_weights
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.observations import TreeObservation
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from tests.maps import SMALL_POOL


def started(config, layout, seed):
    setup = Setup.of("planned", TreeObservation(layout=layout))
    dispatch = Dispatch(setup)
    dispatch.start(0, SMALL_POOL(np.random.default_rng(0)), 0)
    return setup, config.build(setup, seed), torch.from_numpy(dispatch.observe(dispatch.ask()))


@pytest.mark.parametrize("state", ["partitioned", "concatenated"])
@pytest.mark.parametrize(("before", "now"), [(1, 2), (1, 3), (2, 3)])
def test_a_network_keeps_its_values_on_a_later_layout(tmp_path, state, before, now):
    config = NetworkConfig(state)
    (old_setup, old, old_seen), (new_setup, new, new_seen) = started(config, before, 0), started(config, now, 1)
    Checkpoint("dqn", old_setup, config, old, {}).save(tmp_path / "old.pt")
    Checkpoint("dqn", new_setup, config, new, {}).save(tmp_path / "new.pt")
    load_weights(tmp_path / "old.pt", new, new_setup.observation)
    assert torch.allclose(new(new_seen), old(old_seen), atol=1e-5)
    with pytest.raises(LabError, match=rf"observation\.layout={now}"):
        load_weights(tmp_path / "new.pt", old, old_setup.observation)
