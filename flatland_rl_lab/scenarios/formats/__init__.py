"""Reading scenarios from files and from text."""
