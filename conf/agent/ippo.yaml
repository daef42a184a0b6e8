name: ippo
decisions: 4_000_000  # the length of the run, rounded up to whole rollouts, or steps of tuning
schedule: 4_000_000  # decisions over which the learning rate and the entropy bonus fall; set it with the length
envs: 16  # episodes played side by side
collectors: 2  # that share those episodes; each can use a worker
rollout: 512  # decisions in each episode between updates; it should hold several of each train
epochs: 1  # passes over each rollout
batch_size: 256
sequence_length: 8  # for a network with a memory: the decisions of a train through which its gradient flows
learning_rate: 1e-3
final_learning_rate: 1e-4  # reached linearly
gamma: 1.0  # for each Flatland step, not for each decision
reward_scale: 1.0  # keep returns near 1: the value shares the network's outputs, and a large one upsets the policy
gae_lambda: 0.6  # for each decision of the same train
clip: 0.2
value_weight: 1.0
entropy: 0.03  # the weight of the bonus at the start
final_entropy: 0.0  # reached linearly
cooperation: 0.0  # the weight of its neighbours' advantages in a train's own; behind the masks free and interlocked
policy_temperature: 0.0  # the saved policy draws by the softmax of the logits over this; 0 for the likeliest action
critic: own  # or episode: a second network gives the values, and also sees how all trains stand
curriculum: 0.0  # the share of the schedule over which episodes grow from 15% of their trains to all
averaging: 0.1  # save an exponential moving average of the weights, over about this share of the run; 0 for none

start_from: null  # a checkpoint whose weights to begin with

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
  state: partitioned  # the architecture, which network= sets; or concatenated, attention, recurrent or transformer
  width: 64
  layers: 2
  blocks: 1  # of the transformer, before those layers

loss:
  name: default  # or the import path of your own; add its settings as +agent.loss.key=value
optimizer:
  name: adam  # or soap, or such as torch.optim.AdamW; add its settings as +agent.optimizer.key=value
accelerate: true  # let compiled code stand in for the default network; false leaves all to torch
