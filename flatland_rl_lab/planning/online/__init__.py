"""Keeping a plan good while its episode runs."""
