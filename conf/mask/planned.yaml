name: planned
effort: 0.1  # how much it searches in training and validation; 1 is about 30 ms for each train
policy_effort: 1.0  # the same when a checkpoint or a rule is played as a policy
seed: 0
waiting: 16  # steps; once its waits that delay some train add up to this, a train may wait only where that delays none
skipping: 16.0  # points that a train may lose in all by running on at stops that the plan would make
