"""Generating railways, trains and timetables."""
