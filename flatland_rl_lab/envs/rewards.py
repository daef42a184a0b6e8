"""Rewards. Each gives a train's running totals a potential; a reward is the change in it since the last one."""

from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import Records, kernel
from flatland_rl_lab._plugins.registry import Part
from flatland_rl_lab.errors import LabError, check_range

_GRIDLOCK_STEPS = 80


class Reward(Part):
    """A train's reward is the change in the `potential` of its account, which has its running totals."""

    foresees_loss: ClassVar[bool] = False
    """Whether a ``lost`` account's potential is final. Learners then need not wait for the episode's end."""
    pays_after_arrival: ClassVar[bool] = False
    """Whether accounts stay open until the episode is over, as they must for a bonus once all trains have arrived."""

    def potential(self, accounts: Records) -> NDArray[np.float64]:
        """One number for each of the `ACCOUNT` records."""
        raise LabError(f"reward: {type(self).__name__} must define potential")

    def worth(self, accounts: Records) -> NDArray[np.float64]:
        """The earlier name of `potential`. Environments call this one, so a subclass may define either."""
        return self.potential(accounts)


@dataclass(frozen=True)
class SocialReward(Reward):
    """A train's own delay plus the delay it causes others, in mean free runs.

    Delay is charged as soon as it can be foreseen, and not on arrival, so a choice and its cost lie close together.
    """

    name = "social"

    toll: float = 0.02
    """The share charged of the delay to others. Below 1, because a train kept out is often kept out by several."""
    track: float = 12.0
    """Times the square of the delay accepted on departure: off the map, a train waits in nobody's way."""
    fade: float = 0.6
    """The share of the step limit by which that charge has gone, judged by the arrival on a free run. A train with
    little time left must not hold out for a better slot. 0 keeps the charge whole."""
    late: float = 2.0
    """The extra charge for each step of delay beyond the train's latest arrival, and each point for its stops."""
    miss: float = 8.0
    """The charge for not arriving within the step limit."""
    buffer: float = 0.2
    """The last share of the step limit, over which half of that charge builds up: a late plan may well slip past it."""
    depart: float = 2.0
    """Given once, on departure. It offsets the charges due then, which a discounting learner would put off."""

    def __post_init__(self) -> None:
        for setting in fields(SocialReward):
            check_range(f"reward.{setting.name}", getattr(self, setting.name), 0)

    def potential(self, accounts: Records) -> NDArray[np.float64]:
        weights = self.toll, self.track, self.fade, self.late, self.miss, self.buffer, self.depart
        return _social_potential(accounts, *map(float, weights))


@kernel
def _social_potential(
    accounts: Records, toll: float, track: float, fade: float, late: float, miss: float, buffer: float, depart: float
) -> NDArray[np.float64]:
    potential = np.empty(len(accounts))
    for row, account in enumerate(accounts):
        limit, time_scale = account.max_steps, np.float64(account.time_scale)
        arrival, missed = min(account.arrival, limit), account.arrival > limit
        steps = arrival + late * (max(arrival - account.latest_arrival, 0) + account.stop_penalty)
        accepted = min(account.track_delay, limit) / time_scale
        urgency = min(max(arrival - account.track_delay, 0) / limit / fade, 1.0) if fade > 0 else 0.0
        steps = steps + toll * account.toll + track * (1 - urgency**2) * accepted**2 * time_scale
        closeness = max(1 - (1 - arrival / limit) / max(buffer, 1e-9), 0)
        risk = (missed + closeness) / 2
        potential[row] = depart * (account.departed and not missed) - miss * risk - steps / time_scale
    return potential


@dataclass(frozen=True)
class ArrivalReward(Reward):
    """Flatland's penalties as soon as they can be foreseen, and charges for being in the way.

    It needs no reservations, so it suits the masks that keep none. Times are in mean free runs.
    """

    name = "arrival"

    time: float = 0.05
    """For each unit of time until the train arrives, or is expected to."""
    haste: float = 0.05
    """The same again, for a train that has no timetable to be late for."""
    late: float = 0.5
    """For Flatland's penalties, taken as steps: for lateness, for its stops, for never departing, and for the cells
    that it ends short of its target."""
    miss: float = 1.0
    """For not arriving within the step limit."""
    delay: float = 0.4
    """For each unit of time that it loses on the map, by standing or by detours."""
    blame: float = 0.25
    """For each unit of time that another train stands in a queue that it heads."""
    team: float = 0.0
    """For each unit of time that the mean train is idle meanwhile, on the map or off it."""
    stuck: float = 6.0
    """For a deadlock. In a gridlock, this builds up over 80 steps."""

    def __post_init__(self) -> None:
        for setting in fields(ArrivalReward):
            check_range(f"reward.{setting.name}", getattr(self, setting.name), 0)

    @property
    def foresees_loss(self) -> bool:  # type: ignore[override]
        return self.team == 0

    def potential(self, accounts: Records) -> NDArray[np.float64]:
        weights = self.time, self.haste, self.late, self.miss, self.delay, self.blame, self.team, self.stuck
        return _arrival_potential(accounts, *map(float, weights))


@kernel
def _arrival_potential(
    accounts: Records,
    time: float,
    haste: float,
    late: float,
    miss: float,
    delay: float,
    blame: float,
    team: float,
    stuck: float,
) -> NDArray[np.float64]:
    potential = np.empty(len(accounts))
    for row, account in enumerate(accounts):
        limit, unit = account.max_steps, np.float64(account.time_scale)
        arrival, missed = min(account.arrival, limit), account.arrival > limit
        rate = time + haste * (account.latest_arrival >= limit)
        running = rate * arrival + late * max(arrival - account.latest_arrival, 0)
        giving_up = late * account.cancellation + miss * unit
        if account.departed:
            own = running + missed * (giving_up + late * account.distance) + delay * max(arrival - account.soonest, 0)
        else:
            own = min(np.inf if missed else running, rate * limit + giving_up)
        others = blame * account.held_up + team * account.team_idle / account.trains
        stuck_share = 1.0 if account.lost else min(account.gridlocked / _GRIDLOCK_STEPS, 1.0)
        potential[row] = -(own + late * account.stop_penalty + others) / unit - stuck * stuck_share
    return potential


@dataclass(frozen=True)
class ThesisReward(Reward):
    """Thesis §6.8.4.1 and §6.8.8.2: -1 for each cell travelled or step stood still, and the step limit on arrival."""

    name = "thesis"

    def potential(self, accounts: Records) -> NDArray[np.float64]:
        return (accounts["arrived"] * accounts["max_steps"] - accounts["cells"] - accounts["idle"]).astype(np.float64)


@dataclass(frozen=True)
class FlatlandReward(Reward):
    """Flatland's own rewards, at the scenario's factors."""

    name = "flatland"

    def potential(self, accounts: Records) -> NDArray[np.float64]:
        return accounts["score"].astype(np.float64)


REWARDS: dict[str, type[Reward]] = {
    reward.name: reward for reward in (SocialReward, ArrivalReward, ThesisReward, FlatlandReward)
}
