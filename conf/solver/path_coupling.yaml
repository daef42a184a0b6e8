name: path_coupling
headway: 0  # the steps for which a cell stays empty after a train leaves it
profits: null  # a whole number for all trains, or a list with one for each; requests may then be declined
start_share: 0.1  # the most of the budget that goes to improving the first plan
bound_share: 0.7  # the most of the remainder that goes to the bound and prices; the rest goes to rapid branching
