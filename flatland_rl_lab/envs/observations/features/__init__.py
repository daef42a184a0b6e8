"""The groups of features that the tree observation is made of."""
