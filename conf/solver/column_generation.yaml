name: column_generation
lns_share: 0.1  # the most of the budget that goes to neighbourhood search for the first columns
bound_share: 0.5  # the most of the remainder that goes to the bound; the rest re-optimises groups of trains
group_size: 8  # the trains re-optimised at once
head_on: true  # false leaves position and swap rows only
