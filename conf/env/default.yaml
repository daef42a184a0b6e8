action_mapping: true  # left, right and stop; false gives Flatland's five actions
decisions_only: true  # ask a train only where it has a choice
patience: 8  # steps after which a train that has not moved is asked again

cases: null  # your own training maps: a file, a folder, a suite, or a list of those. By default the pool below.
fresh_timetables: 0  # the share of their episodes that get a generated line timetable in place of their own trains

maps:  # the generated pool
  networks: 48  # railways; a larger pool extends a smaller one
  seed: 0  # pools with different seeds share no railway
  min_side: 20  # height and width are spread evenly on a log scale, from 20 to 300
  max_side: 120
  single_track: 0.25  # the share of railways with one rail out of each end of a city; the others have one or two
  min_crowding: 1.5  # an episode has crowding × √(track cells) trains; Round 2 has 2.6 to 5.8
  max_crowding: 6.0
  max_trains: 200
  malfunction_interval: 12000  # a train's mean steps between malfunctions of 20 to 50 steps; 0 for none
  timetabled: 0.25  # the share of episodes with departures, arrivals and a step limit by the rule of Flatland 3
  speeds: 4  # trains run at 1, 1/2, … down to 1/speeds, in equal shares; at most 4
  height: null  # if set, that of every railway
  width: null
  lines: 0.0  # the share of episodes with a line timetable, which brings its own disturbances
  step_limit: 1.0  # of an episode with no timetable, over that of Round 2
  # The share of episodes that stray from these settings: up to eight times the lines, or else one speed in half of
  # them, a step limit ⅓ to 4 times as long, and in four of five a malfunction every 200 to 1,500 steps, or else none.
  variety: 0.0
