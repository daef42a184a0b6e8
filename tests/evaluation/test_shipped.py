"""The shipped checkpoints away from their training maps."""

from dataclasses import replace

import numpy as np
import pytest

from flatland_rl_lab import MapPool
from flatland_rl_lab.agents.acting.networks import network_rule
from flatland_rl_lab.agents.checkpoint import load_checkpoint, shipped_checkpoint
from flatland_rl_lab.envs.rules import play, threshold_for
from flatland_rl_lab.scenarios import Malfunctions
from tests.maps import SMALL_POOL

SHIPPED = [(mask, "dqn") for mask in ("cpr", "timed", "planned", "free", "interlocked")]
SHIPPED += [("free", "ippo"), ("interlocked", "ippo")]
POOL = MapPool(networks=4, max_side=35, max_trains=25, timetabled=0)
CHANGES = {
    "twice the step limit": lambda case: replace(case, max_steps=2 * case.max_steps),
    "twenty times the step limit": lambda case: replace(case, max_steps=20 * case.max_steps),
    "one train": lambda case: replace(case, trains=case.trains[:1]),
    "no malfunctions": lambda case: replace(case, malfunctions=Malfunctions()),
}


def beside_the_rule(mask, agent, cases):
    """For each, the share that arrived and the mean arrival step."""
    checkpoint = load_checkpoint(shipped_checkpoint(mask, agent))
    for rule in network_rule(checkpoint.network, checkpoint.temperature), threshold_for(checkpoint.setup.mask):
        played = zip(play(rule, checkpoint.setup, cases, 0), cases, strict=True)
        yield np.mean([(each.arrived / each.trains, each.mean_arrival * case.max_steps) for each, case in played], 0)


@pytest.mark.parametrize(("mask", "agent"), SHIPPED)
@pytest.mark.parametrize("change", CHANGES)
def test_it_delivers_about_as_many_as_the_rule_and_as_soon(mask, agent, change):
    cases = [CHANGES[change](POOL(np.random.default_rng(seed))) for seed in range(101, 107)]
    (arrived, step), (by_rule, rule_step) = beside_the_rule(mask, agent, cases)
    assert arrived >= by_rule - 0.01
    assert step <= 1.1 * rule_step


def test_behind_timed_it_delivers_as_many_as_the_rule_on_jammed_single_track():
    pool = replace(SMALL_POOL, single_track=1, min_crowding=6, max_crowding=6, max_trains=80)
    (arrived, _), (by_rule, _) = beside_the_rule("timed", "dqn", [pool(np.random.default_rng(n)) for n in range(8)])
    assert arrived >= by_rule
