name: social
toll: 0.02  # the share charged of the delay that a train is expected to cause others
miss: 1.0  # the charge for not arriving, in mean free runs
