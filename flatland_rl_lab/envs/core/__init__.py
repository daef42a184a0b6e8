"""The compiled part of an environment: who is asked when, and what an action does."""
