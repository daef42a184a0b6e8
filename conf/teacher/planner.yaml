name: planner
episodes: 48  # of demonstrations; they are cached, and shared by runs with the same settings
max_trains: 100  # in an episode, chosen at random from a map with more; the teacher's time grows steeply with them
iterations: 400  # its search on free, interlocked and cpr grows in step with this; elsewhere, those of the solver
repair_iterations: 8  # whenever the mask has given away a slot that the plan needed; planned repairs its own
seed: 0
solver: teacher  # makes the first plan, but on free, interlocked and cpr: any of solve.py, or a group such as {name:lns,group_size:4}
time_limit: 60.0  # seconds for that plan, in case its iterations take long
