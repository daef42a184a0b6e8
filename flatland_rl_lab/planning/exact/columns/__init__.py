"""Column generation: a linear program over timed paths, its pricing, and the plans and bounds drawn from it."""
