"""MAPPO from skrl. Each train has its own actor and critic, and the critics read the global state."""

from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.models.torch import CategoricalMixin, DeterministicMixin, Model
from skrl.multi_agents.torch.mappo import MAPPO
from skrl.trainers.torch import SequentialTrainer
from torch import nn

import flatland_rl_lab as lab

STEPS, ROLLOUT = 256, 64
env = wrap_env(lab.parallel_env(lab.MapPool(networks=3, max_side=30, max_trains=4), task="timed", fixed_agents=True))


class Actor(CategoricalMixin, Model):
    def __init__(self, **spaces):
        Model.__init__(self, **spaces)
        CategoricalMixin.__init__(self)
        self.layers = nn.Sequential(nn.Linear(self.num_observations - 3, 64), nn.Tanh(), nn.Linear(64, 3))

    def compute(self, inputs, role=""):
        mask, features = inputs["observations"].tensor_split([3], dim=1)  # skrl joins the keys in alphabetical order
        return self.layers(features).masked_fill(mask == 0, -1e9), {}


class Critic(DeterministicMixin, Model):
    def __init__(self, **spaces):
        Model.__init__(self, **spaces)
        DeterministicMixin.__init__(self)
        self.layers = nn.Sequential(nn.Linear(self.num_states, 64), nn.Tanh(), nn.Linear(64, 1))

    def compute(self, inputs, role=""):
        return self.layers(inputs["states"]), {}


trains, kinds = env.possible_agents, ("observation_space", "state_space", "action_space")
spaces = {kind: getattr(env, kind)(trains[0]) for kind in kinds}
# skrl 2.1 refuses its own empty defaults for these.
parts = "learning_rate_scheduler", "observation_preprocessor", "state_preprocessor", "value_preprocessor"
defaults = {f"{part}_kwargs": {train: {} for train in trains} for part in parts}
agent = MAPPO(
    possible_agents=trains,
    models={train: {"policy": Actor(**spaces), "value": Critic(**spaces)} for train in trains},
    memories={train: RandomMemory(memory_size=ROLLOUT) for train in trains},
    cfg=defaults | {"rollouts": ROLLOUT, "experiment": {"write_interval": 0, "checkpoint_interval": 0}},
    **{f"{kind}s": getattr(env, f"{kind}s") for kind in kinds},
)
SequentialTrainer(env=env, agents=agent, cfg={"timesteps": STEPS, "headless": True}).train()
