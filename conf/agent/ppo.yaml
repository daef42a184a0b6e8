name: ppo
decisions: 200_000  # the length of the run
envs: 32  # episodes played side by side
rollout: 128  # decisions in each between updates
batch_size: 512
epochs: 4
learning_rate: 1e-3  # falls linearly to 0
gamma: 0.9  # for each decision; short, since most of what follows one train's decision is other trains' doing
gae_lambda: 0.5
entropy: 0.003
value_scale: 5.0  # the critic's output is multiplied by this, because a return sums over all trains

network:  # the actor
  name: null  # or the import path of your own class; add its settings as +agent.network.key=value
  state: partitioned  # or concatenated or attention
  width: 64
  layers: 2

optimizer:
  name: adam  # or such as torch.optim.AdamW; add its settings as +agent.optimizer.key=value
