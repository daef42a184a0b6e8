"""Path coupling (Schlechte, 2007): train paths, tied to the configurations that each track section can offer."""
