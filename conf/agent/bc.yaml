name: bc
decisions: 1_500_000  # the length of the run, in labelled decisions drawn
batch_size: 256
learning_rate: 1e-3  # falls linearly to 0
stop_share: 0.5  # of the loss's weight, for the teacher's stops; with less, the clone waits only where it is sure
labelled_episodes: 4  # that the learner plays in the first half of the run, for the teacher to label
demonstrations: null  # a file of them, to take the place of the teacher's episodes

network:
  name: null  # or the import path of your own class; add its settings as +agent.network.key=value
  state: partitioned  # the architecture, which network= sets; or concatenated, attention or transformer
  width: 64
  layers: 2
  blocks: 1  # of the transformer, before those layers

loss:
  name: default  # or the import path of your own; add its settings as +agent.loss.key=value
optimizer:
  name: adam  # or such as torch.optim.AdamW; add its settings as +agent.optimizer.key=value
accelerate: true  # let compiled code play the default network; false leaves all to torch
