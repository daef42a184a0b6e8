name: tree
depth: 2  # forks to look past
layout: 2  # 1 has no features for stops, reward factors or malfunction rates; 3 adds those of mask=planned
