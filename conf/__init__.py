"""Hydra configs, installed as ``flatland_rl_lab.conf``."""
