from dataclasses import replace

import numpy as np
import pytest

from flatland_rl_lab.agents.validation import Validation, ValidationConfig, is_better, selection_score, summarise
from flatland_rl_lab.envs.rules import greedy, play, threshold_for
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.scenarios.kinds import kinds_of
from flatland_rl_lab.sim.delays import CAUSES
from flatland_rl_lab.workers import Workers
from tests.maps import SMALL_POOL

WIDE = replace(SMALL_POOL, min_crowding=0.3, max_crowding=7, max_trains=80, timetabled=0.3, lines=0.2, variety=0.7)


def test_a_pool_with_variety_has_every_kind_of_map():
    kinds = {kind for seed in range(80) for kind in kinds_of(WIDE(np.random.default_rng(seed)))}
    assert kinds == {
        *("lines", "timetabled", "short_limit", "untimed", "long_limit"),
        *("one_speed", "mixed_speeds", "light", "busy", "jammed", "calm", "disturbed"),
    }


def test_variety_adds_no_malfunctions_or_speeds_where_the_pool_has_none():
    pool = replace(SMALL_POOL, variety=1, speeds=1, malfunction_interval=0)
    drawn = [pool(np.random.default_rng(seed)) for seed in range(20)]
    assert {(scenario.malfunctions.rate, train.speed) for scenario in drawn for train in scenario.trains} == {(0, 1)}


def test_a_rule_that_fails_on_one_kind_of_map_is_marked_down_for_it():
    def idle_on_one_speed(dispatch, pending):
        plain = np.array([len(set(episode.view.rail.journeys["cell_length"])) == 1 for episode in dispatch.episodes])
        return np.where(plain[pending.envs] & pending.allowed[:, STOP], STOP, greedy(dispatch, pending))

    pool = replace(SMALL_POOL, variety=1, malfunction_interval=0, max_trains=12)
    validation = Validation(ValidationConfig(maps=24, unseen=False), Setup.of("planned"), pool, Workers())
    result, rules = validation.evaluate(idle_on_one_speed), validation.baselines.values()
    on_average = selection_score(result | {"worst_kind": 0})
    assert result["worst_kind"] < 1.3 * (on_average - max(map(selection_score, rules))) < 0
    assert selection_score(result) < on_average
    assert validation.evaluate(greedy)["worst_kind"] > result["worst_kind"] / 10


def validated_and_played_out(rule, task):
    """The result and the number of decisions of each."""
    asked = []

    def counted(dispatch, pending):
        asked.append(len(pending.trains))
        return rule(dispatch, pending)

    pool, setup = replace(SMALL_POOL, min_crowding=3, max_trains=40, single_track=1), Setup.of(task=task)
    validation = Validation(ValidationConfig(maps=4, unseen=False), setup, pool, Workers())
    result = validation.evaluate(counted)
    validated = {name: value for name, value in result.items() if name not in CAUSES}, sum(asked)
    scenarios = [pool.on_network(number, np.random.default_rng([pool.seed, number])) for number in range(4)]
    return validated, (summarise(play(counted, setup, scenarios)) | {"worst_kind": 0}, sum(asked) - validated[1])


@pytest.mark.parametrize("task", ["interlocked", "timed"])
def test_a_policy_that_always_waits_is_not_asked_to_the_end_and_gains_nothing_by_it(task):
    def waiting(dispatch, pending):
        at_home = [dispatch.episodes[env].drivers["waiting"][train] for env, train in zip(*pending[:2], strict=True)]
        return np.where(pending.allowed[:, STOP] & at_home, STOP, greedy(dispatch, pending))

    (validated, decisions), (played, all_decisions) = validated_and_played_out(waiting, task)
    assert decisions < all_decisions / 2
    assert validated["arrived"] < played["arrived"]
    assert validated["score"] < played["score"]


@pytest.mark.parametrize("task", ["free", "interlocked", "cpr", "timed"])
def test_a_rule_that_holds_trains_for_a_reason_is_validated_in_full(task):
    validated, played = validated_and_played_out(threshold_for(Setup.of(task=task).mask), task)
    assert validated == played


def test_the_time_lost_by_cause_makes_up_the_difference_between_two_rules():
    pool = replace(SMALL_POOL, malfunction_interval=200)
    results = Validation(
        ValidationConfig(maps=4, unseen=False), Setup.of(task="interlocked"), pool, Workers()
    ).baselines
    rule, eager = results["threshold"], results["greedy"]
    assert min(rule[cause] for cause in CAUSES if cause != "lost_at_stops") > 0
    assert rule["mean_arrival"] != eager["mean_arrival"]
    lost = sum(rule[cause] - eager[cause] for cause in CAUSES)
    assert lost == pytest.approx(rule["mean_arrival"] - eager["mean_arrival"])


def test_patience_must_be_positive():
    with pytest.raises(LabError, match=r"validation\.patience"):
        ValidationConfig(patience=0)


def test_a_best_from_before_there_were_scores_and_kinds_has_no_head_start():
    older = {"arrived": 0.9, "deadlocked": 0.0, "mean_arrival": 0.4, "lateness": 0.0}
    newer = older | {"score": 0.9, "worst_kind": -0.1}
    assert is_better(newer | {"mean_arrival": 0.39}, older)
    assert not is_better(newer | {"mean_arrival": 0.41}, older)
    assert not is_better(newer | {"mean_arrival": 0.39, "worst_kind": -0.2}, newer)
