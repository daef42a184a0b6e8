name: tree
depth: 2  # forks to look past
