"""Multi-agent PPO from TorchRL, with masks. All trains share one actor, and the critic reads the global state.

Raise ``FRAMES`` to some hundred thousand to see it learn.
"""

import torch
from tensordict.nn import TensorDictModule
from torch import nn
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MaskedCategorical, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import flatland_rl_lab as lab

FRAMES, ROLLOUT = 600, 200
trains = lab.parallel_env(lab.MapPool(networks=3, max_side=30, max_trains=10), task="timed", fixed_agents=True)
env = PettingZooWrapper(trains, group_map={"train": trains.possible_agents}, return_state=True, seed=0)
features, count = trains.observation_space("train_0")["observation"].shape[0], len(trains.possible_agents)

logits = nn.Sequential(nn.Linear(features, 64), nn.Tanh(), nn.Linear(64, 3))
actor = ProbabilisticActor(
    TensorDictModule(logits, [("train", "observation", "observation")], [("train", "logits")]),
    in_keys={"logits": ("train", "logits"), "mask": ("train", "action_mask")},
    out_keys=[("train", "action")],
    distribution_class=MaskedCategorical,
    return_log_prob=True,
)
values = nn.Sequential(nn.Linear(trains.state_space.shape[0], 64), nn.Tanh(), nn.Linear(64, count))
critic = TensorDictModule(nn.Sequential(values, nn.Unflatten(-1, (count, 1))), ["state"], [("train", "value")])

loss = ClipPPOLoss(actor, critic)
loss.set_keys(**{key: ("train", key) for key in ("action", "reward", "value", "done", "terminated")})
loss.make_value_estimator(ValueEstimators.GAE, gamma=0.99, lmbda=0.9)
optimizer = torch.optim.Adam(loss.parameters(), lr=3e-4)

for _ in range(FRAMES // ROLLOUT):
    with torch.no_grad():
        batch = loss.value_estimator(env.rollout(ROLLOUT, actor, break_when_any_done=False))
    assert batch["train", "action_mask"].gather(-1, batch["train", "action"][..., None]).all()
    for _ in range(4):
        terms = loss(batch)
        optimizer.zero_grad()
        (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
        optimizer.step()
    print(f"mean reward {batch['next', 'train', 'reward'].mean():.4f}")
