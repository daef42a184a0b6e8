"""Policies on a stock ``RailEnv``, and their results."""
