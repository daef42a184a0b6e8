"""Decisions, observations and rewards, and the standard environment interfaces over them."""
