"""Tuning a trained network on the team's score, by an evolution strategy."""
