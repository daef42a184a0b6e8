name: dqn
decisions: 3_000_000  # the length of the run
envs: 64  # episodes played side by side
warmup: 20_000  # decisions in the replay memory before the first update
decisions_per_update: 128
batch_size: 256
learning_rate: 1e-3
final_learning_rate: 5e-5  # reached linearly
gamma: 0.9995  # for each Flatland step, not for each decision
n_step: 3
action_gap: 0.5  # advantage learning; 0 for plain double DQN
target_period: 100  # updates between copies to the target network
final_epsilon: 0.003
exploration: 0.3  # the share of the run over which epsilon falls from 1

network:
  state: partitioned  # or concatenated
  width: 64
  layers: 2

replay:
  capacity: 400_000
  prioritized: false
  priority_exponent: 0.6
  importance_exponent: 0.5
