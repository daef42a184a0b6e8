name: teacher
bound_share: 0.1  # the most of the budget that goes to column generation
