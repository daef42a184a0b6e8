"""From those settings to a locked output folder with the results."""
