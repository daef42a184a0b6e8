name: arrival  # times are in mean free runs
time: 0.05  # for each unit of time until a train arrives
haste: 0.05  # the same again, for a train with no timetable
late: 0.5  # for Flatland's penalties, taken as steps
miss: 1.0  # for not arriving
delay: 0.4  # for each unit of time that it loses on the map
blame: 0.25  # for each that another train stands in a queue that it heads
team: 0.0  # for each that the mean train is idle meanwhile
stuck: 6.0  # for a deadlock or a gridlock
