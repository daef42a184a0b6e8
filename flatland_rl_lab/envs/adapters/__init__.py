"""A `Dispatch` behind the interfaces of PettingZoo, Gymnasium and Stable-Baselines3."""
