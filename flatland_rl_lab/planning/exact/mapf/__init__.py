"""What the exact multi-agent path finding solvers share."""
