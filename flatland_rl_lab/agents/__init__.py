"""Learners, their networks, and the checkpoints and run folders that they leave."""
