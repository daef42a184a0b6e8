"""Methods that prove a bound: MAPF searches, column generation and path coupling."""
