"""Declared routes, and what follows from them. The masks, observations and rewards with no search share these."""
