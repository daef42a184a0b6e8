"""Solvers and masks combined: a teacher that makes a dispatcher's decisions, and the demonstrations it gives."""
