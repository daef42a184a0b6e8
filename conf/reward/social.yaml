name: social
toll: 0.02  # the share charged of the delay that a train is expected to cause others
track: 2.0  # the extra charge for each step of waiting or detour accepted on departure
late: 2.0  # the extra charge for each step beyond the latest arrival
miss: 3.0  # the charge for not arriving, in mean free runs
