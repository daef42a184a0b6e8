name: cpr
max_detour: null  # offer no path more than this many cells longer than the shortest
