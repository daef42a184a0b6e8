"""Three rewards that papers often use. Each gives a train's running totals a potential; a reward is its change."""

from flatland_rl_lab.envs.rewards import Reward


class NoDeadlock(Reward):
    """1 for arriving, and -1 as soon as the train is deadlocked."""

    def potential(self, accounts):
        return 1.0 * accounts["arrived"] - accounts["lost"]


class Closer(Reward):
    """0.01 for each cell gained towards the target."""

    def potential(self, accounts):
        return -0.01 * accounts["distance"]


class AllHome(Reward):
    """1 for every train once all have arrived."""

    pays_after_arrival = True  # or only the last to arrive would still be there to be rewarded

    def potential(self, accounts):
        return accounts["team_arrived"] == accounts["trains"]
