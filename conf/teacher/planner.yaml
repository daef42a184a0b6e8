name: planner
episodes: 48  # of demonstrations; they are cached, and shared by runs with the same settings
max_trains: 100  # in an episode; the teacher's time grows steeply with them
iterations: 400  # of neighbourhood search for an episode's first plan
repair_iterations: 8  # whenever the mask has given away a slot that the plan needed
seed: 0
