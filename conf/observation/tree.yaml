name: tree
depth: 2  # forks to look past
layout: 1  # 2 adds features for stops, reward factors and malfunction rates; 3 adds those of mask=planned
horizon: null  # more time to spare than so many mean free runs looks the same
