"""A plan that `free` and `interlocked` can carry out, and its upkeep during an episode. `plan.py` has the rules."""
