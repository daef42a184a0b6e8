name: cbs
fallback: true  # return a pass of prioritized planning if the search ends with nothing as good
tie_break: D  # A: most conflicts, oldest node; B: most, newest; C: fewest, oldest; D: fewest, newest
corridors: true  # split a head-on conflict once for the whole stretch of single track
candidates: 4  # the conflicts tried in each node; 1 takes the earliest
pair_after: 50  # two trains whose conflicts were split so often are planned jointly for a bound; 0 never
