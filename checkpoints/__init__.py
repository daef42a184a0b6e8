"""Trained policies, installed as ``flatland_rl_lab.checkpoints``."""
