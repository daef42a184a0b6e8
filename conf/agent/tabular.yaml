name: tabular  # a table does not generalise: use it with experiment=fixed_map
decisions: 100_000  # the length of the run; the end of an episode counts as one
learning_rate: 0.5
gamma: 1.0  # for each Flatland step
epsilon: 0.1
