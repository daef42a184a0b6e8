action_mapping: true  # left, right and stop; false gives Flatland's five actions
decisions_only: true  # ask a train only where it has a choice
patience: 8  # steps after which a train that has not moved is asked again

cases: null  # your own training maps: a file, a folder, a suite, or a list of those. By default the pool below.
fresh_timetables: 0  # the share of their episodes that get a generated line timetable in place of their own trains

maps:  # the generated pool; see docs/maps/scenarios.md
  networks: 48
  seed: 0
  min_side: 20
  max_side: 120
  single_track: 0.25
  min_crowding: 1.5
  max_crowding: 6.0
  max_trains: 200
  malfunction_interval: 12000
  timetabled: 0.25
  speeds: 4
  height: null
  width: null
  lines: 0.0
  step_limit: 1.0
  variety: 0.0
