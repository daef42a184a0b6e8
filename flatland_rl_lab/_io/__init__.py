"""Files, progress bars and Ctrl-C: how a process deals with its surroundings."""
