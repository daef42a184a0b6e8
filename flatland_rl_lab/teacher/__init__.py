"""Solvers and masks combined: a teacher that answers a dispatcher's questions, and the demonstrations it gives."""
