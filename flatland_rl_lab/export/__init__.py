"""A policy as a submission to a Flatland contest."""
