"""Demonstrations as format 3 wrote them. Never write them anew."""

from pathlib import Path

import numpy as np
import pytest

from flatland_rl_lab.errors import LabError
from flatland_rl_lab.teacher.demonstrations import load_demonstrations

FOLDER = Path(__file__).parent


def test_they_keep_their_costs_outcomes_and_plans_and_still_replay():
    shown = load_demonstrations(FOLDER / "demonstrations_3" / "demonstrations.npz")
    assert (shown.observations.shape, shown.observations.sum()) == ((12, 192), pytest.approx(242.14589))
    assert shown.costs[3].tolist() == pytest.approx([0, 377.9, 8.8])
    assert [(each.seed, each.outcome.mean_arrival, each.plan) for each in shown.episodes] == [
        (seed, 0.105, ("sum_of_costs", 21, 19)) for seed in range(2)
    ]
    replayed = shown.replay()
    assert np.allclose(replayed.observations, shown.observations)
    assert [each.outcome for each in replayed.episodes] == [each.outcome for each in shown.episodes]


@pytest.mark.parametrize("older", ["format_1", "format_2"])
def test_older_ones_can_be_saved_again_but_not_replayed(older, tmp_path):
    shown = load_demonstrations(FOLDER / older / "demonstrations.npz")
    shown.save(tmp_path / "again.npz")
    assert load_demonstrations(tmp_path / "again.npz").decisions.tolist() == shown.decisions.tolist()
    with pytest.raises(LabError, match="cannot be replayed"):
        shown.replay()
