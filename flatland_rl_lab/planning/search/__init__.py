"""Finding one train's route, and what a route costs."""
