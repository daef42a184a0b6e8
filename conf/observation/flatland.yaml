name: flatland
builder: flatland.envs.observations.TreeObsForRailEnv  # for one of your own, also pass plugins=[its_module]
arguments:
  max_depth: 2
predictor_depth: 30  # null for a builder that takes no predictor
length: null  # of its output, if that depends on the size of the map
