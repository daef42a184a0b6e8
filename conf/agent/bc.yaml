name: bc
decisions: 1_500_000  # the length of the run, in labelled decisions drawn
batch_size: 256
learning_rate: 1e-3  # falls linearly to 0
labelled_episodes: 4  # that the learner plays in the first half of the run, for the teacher to label

network:
  state: partitioned  # or concatenated
  width: 64
  layers: 2
