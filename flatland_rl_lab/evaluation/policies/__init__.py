"""Dispatchers as policies for a stock ``RailEnv``."""
