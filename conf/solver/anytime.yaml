name: anytime
fallback: true  # return a pass of prioritized planning if the search ends with nothing as good
grouping: conflicts  # or priority, for grouped prioritized planning
max_group_size: 1000  # the limit on a group's size grows by one in each round, up to this
order: [-steps]  # for grouping=priority: criteria, most important first; - reverses one
