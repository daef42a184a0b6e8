name: social
toll: 0.02  # the share charged of the delay that a train is expected to cause others
track: 12.0  # times the square of the waiting and detour accepted on departure, in mean free runs
fade: 0.6  # that charge is gone where a free run would end at this share of the step limit; 0 keeps it whole
late: 2.0  # the extra charge for each step beyond the latest arrival
miss: 8.0  # the charge for not arriving, in mean free runs
buffer: 0.2  # the last share of the step limit, over which half of that charge builds up
depart: 2.0  # given once on departure, so that a learner that discounts does not put it off
