name: dqn
decisions: 800_000  # the length of the run, rounded up to whole rollouts, or steps of tuning
schedule: 800_000  # decisions over which the learning rate and imitation reach their final values; set it with the length
envs: 32  # episodes played side by side
collectors: 2  # that share those episodes; each can use a worker
rollout: 128  # decisions in each episode before a collector gets new weights; with few, workers wait for each other
warmup: 5_000  # decisions before the first update
decisions_per_update: 64
batch_size: 256
learning_rate: 1e-3
final_learning_rate: 5e-5  # reached linearly
gamma: 1.0  # for each Flatland step, not for each decision
reward_scale: 1.0  # the network learns best from returns of about 1
huber_delta: 1.0  # larger errors count linearly, not squared; that makes light of rare deadlocks
n_step: 3
action_gap: 0.5  # advantage learning; 0 for plain double DQN
target_period: 50  # updates between copies to the target network
final_epsilon: 0.003
exploration: 0.3  # the share of the schedule over which epsilon falls from 1
temperature: 0.0  # in training, an action whose Q-value is lower by this is e times less likely; 0 for the best only
curriculum: 0.0  # the share of the schedule over which episodes grow from 15% of their trains to all
averaging: 0.0  # save an exponential moving average of the weights, over about this share of the run; 0 for none

start_from: null  # a checkpoint whose weights to begin with, such as one of agent=bc
demonstrations: null  # a file of them, to take the place of the teacher's episodes

imitation:  # DQN from demonstrations; unused without any
  pretraining: 1000  # updates on demonstrations alone
  batch_share: 0.25  # of each batch that the teacher has labelled, at the start
  final_batch_share: 0.0  # reached at the end of the schedule
  margin: 0.1  # by which the teacher's choice is to lead the others
  weight: 1.0  # of the margin loss at the start
  final_weight: 0.01  # reached geometrically
  labelled_episodes: 12  # that the learner plays in the first half of the schedule, for the teacher to label

tuning:  # once the schedule has ended, the rest of the run tunes the policy on the team's score
  enabled: false
  scenarios: 32  # for each step of the search; each is played twice
  directions: 12  # searched for each kind of decision: departures, waits and branches
  noise: 0.25  # by how much a trial changes the difference between two outputs
  rate: 0.025  # the share of a trial's change that is kept, at first
  arrivals: 0.25  # the team's score is Flatland's, less mean_arrival, plus this times the share that arrives
  clip: 0.05  # the most that a difference between two trials counts; with less, the search is faster but makes light of rare jams

network:
  name: null  # or the import path of your own class; add its settings as +agent.network.key=value
  state: partitioned  # the architecture, which network= sets; or concatenated, attention, transformer or convolutional
  width: 64
  layers: 2
  blocks: 1  # of the transformer, before those layers

loss:
  name: default  # or the import path of your own; add its settings as +agent.loss.key=value
optimizer:
  name: adam  # or soap, or such as torch.optim.AdamW; add its settings as +agent.optimizer.key=value
accelerate: true  # let compiled code stand in for the default network; false leaves all to torch

replay:
  capacity: 200_000  # decisions; at least envs × rollout
  prioritized: false
  priority_exponent: 0.6
  importance_exponent: 0.5
