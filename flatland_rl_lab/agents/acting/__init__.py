"""The one interface to a network, and from its outputs to actions."""
