name: arrival  # times are in mean free runs
time: 0.1  # for each unit of time until a train arrives
late: 0.5  # further, for each beyond its latest arrival
miss: 0.5  # for not arriving
standing: 0.5  # for each unit of time for which it stands on the map
stuck: 2.0  # the most for standing, which a deadlocked train is charged at once
toll: 0.0  # for each unit of time that it is expected to cost other trains
