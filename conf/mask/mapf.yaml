name: mapf
attempts: 6  # orders of prioritized planning to try for each choice
