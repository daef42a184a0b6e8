name: teacher
bound_share: 0.1  # the most of the budget that goes to column generation
heat: 1.5  # the first temperature of annealing, as a share of the mean delay of a train
