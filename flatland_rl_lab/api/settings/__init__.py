"""From a command or a call to the settings of its run."""
