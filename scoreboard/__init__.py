"""The raw results of the scoreboard. They are installed as ``flatland_rl_lab.scoreboard``."""
