"""The rail graph, distance maps, and the compiled twin of ``RailEnv.step``."""
