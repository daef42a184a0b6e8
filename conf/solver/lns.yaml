name: lns
group_size: 8  # the most trains planned anew in one iteration
