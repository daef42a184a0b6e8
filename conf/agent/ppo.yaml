name: ppo
decisions: 200_000  # the length of the run
returns: team  # or train, as every task sets it: they follow each train's own decisions, and learning is far better
envs: 32  # episodes played side by side
rollout: 128  # decisions in each between updates
batch_size: 512
epochs: 4
learning_rate: 1e-3  # falls linearly to 0
gamma: 0.9  # for each decision; with returns=team short, since most of what follows is other trains' doing
gae_lambda: 0.5
entropy: 0.003
value_scale: 5.0  # the critic's output is multiplied by this, since a team's return sums over all trains

network:  # the actor
  name: null  # or the import path of your own class; add its settings as +agent.network.key=value
  state: partitioned  # the architecture, which network= sets; or concatenated, attention or transformer
  width: 64
  layers: 2
  blocks: 1  # of the transformer, before those layers

optimizer:
  name: adam  # or such as torch.optim.AdamW; add its settings as +agent.optimizer.key=value
accelerate: true  # let compiled code play the default network; false leaves all to torch
